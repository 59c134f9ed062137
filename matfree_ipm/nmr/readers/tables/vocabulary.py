"""What the words of a column's label say that it holds."""

from __future__ import annotations

import re
from enum import Enum, auto
from functools import lru_cache

from matfree_ipm.nmr.readers.units import unit_in_label, words


class Role(Enum):
    DELAY = auto()  # the variable of an experiment by name: a recovery time or a b-value
    TIME = auto()
    SYMBOL = auto()  # a letter or a unit that may stand for the axis, or name a sample
    SIGNAL = auto()
    REAL = auto()
    IMAGINARY = auto()
    MAGNITUDE = auto()
    PHASE = auto()
    ERROR = auto()
    INDEX = auto()
    SAMPLE = auto()
    DEPTH = auto()
    OTHER = auto()  # a date, a condition, a remark or a fit
    SKIPPED = auto()  # by the caller
    UNKNOWN = auto()


AXES = (Role.DELAY, Role.TIME, Role.SYMBOL)
SIGNALS = (Role.SIGNAL, Role.REAL, Role.IMAGINARY, Role.MAGNITUDE)

# Whole words, folded. The first match holds, so "signal error" is an error and "echo time" a time.
_WORDS = {
    Role.SKIPPED: r"^skip$",
    Role.ERROR: r"errors?|erreur|errore?|sigma|σ|std|stde?v|stderr|sd|sem|uncert\w*|\w*fehler"
    r"|incert\w+|unsicherheit|deviation|variance|погрешность|ошибка|误差|誤差|^d ?[yms]$|\w*err",
    Role.OTHER: r"temperat\w+|температура|温度|pressure|druck|pression|presion|humidity|date|datum"
    r"|fecha|дата|日期|(time ?)?stamp|datetime|uhrzeit|clock|remarks?|comment\w*|kommentar\w*"
    r"|bemerkung\w*|remarques?|notes?|примечание|备注|fit|fitted|residuals?|snr|flag|status"
    r"|gradient|^temp( [cfk]| deg\w*( c)?)?$|^t (deg ?)?[cfk]$|^g m? ?[tg] c?m$"
    r"|^(noise|weights?|scans|gain|normali[sz]ed|smoothed)$",
    Role.IMAGINARY: r"im|imag|imagin\w+|immagin\w+|quadrature|out of phase|мним\w+|\w*虚部",
    Role.REAL: r"re|real|reale|realteil|reel|reell\w*|in ?phase|деиств\w+|веществ\w+|\w*[实実]部",
    Role.PHASE: r"phase(?! corr)|phasen\w+|fase|phi|φ|angle|arg|winkel|фаза|相位|位相",
    Role.MAGNITUDE: r"abs|absolute|mag|magn|magnitud\w?|modul[eo]|modulus|betrag|модуль|模|模值",
    Role.SIGNAL: r"signal\w*|sig|senal|segnale|sinal|amp|ampl|amplitud\w*|ampiezza|intensi\w+"
    r"|integral|magneti[sz]\w+|counts|сигнал\w*|амплитуда|интенсивность|\w*(信号|幅|强度|強度)\w*",
    Role.DELAY: r"delays?|tau|τ|vd|vdlist|(recovery|inversion|wait\w*) times?|b ?val\w*|delai"
    r"|(warte|erhol\w*|inversions)zeit|verzogerung|retardo|задержка|延迟\w*",
    Role.TIME: r"(echo)?times?|\w*zeit(en|punkt)?|temps|tiempos?|temp[oi]|tijd|tid|czas|cas|aika"
    r"|zaman|время|\w*(时间|時間|시간)",
    Role.DEPTH: r"depths?|dept|md|tvd|tiefe|teufe|profond\w+|profund\w+|position|глубина|深度",
    Role.INDEX: r"index|idx|indice|^(echo(es|s)?|point|row|step)( (n[or]?|num\w*|id))?$"
    r"|^(n[or]?|num\w*|unnamed 0|номер|序号)$",
    Role.SAMPLE: r"samples?|specimen|probe|echantillon|muestra|campione|amostra|name|id|label|run"
    r"|replicate|rep|series|group|образец|样品|試料",
    Role.SYMBOL: r"^(t|x|b|te|ti|tr|tw)( \d+)?$|^(t|b|te|ti|tw)(?= )",
}
_PATTERNS = {role: re.compile(rf"(?<!\S)({pattern})(?!\S)") for role, pattern in _WORDS.items()}
# The axis of a spectrum or of a distribution, or a quantity on a logarithmic scale.
_TRANSFORMED = re.compile(
    r"^(T_?[12]\*?|D) ?[(\[/]|(?i:^(ppm|k?hz|freq\w*)\b|chemical.shift|^(ln|lg|log(10)?)[ _(]"
    r"|[(\[/]db\b)"
)
_CHANNELS = re.compile(r"i q|r i|([ms]) ?x \1 ?y")
_CHANNELS_OR_SAMPLES = re.compile(r"x y|u v|(ch|chan|channel) ([01a]) \1 [12b]")


@lru_cache(maxsize=1024)
def role_of(label: str) -> Role:
    if _TRANSFORMED.search(label):
        return Role.OTHER
    text = " ".join(words(label))
    role = next((role for role, known in _PATTERNS.items() if known.search(text)), Role.UNKNOWN)
    if role is Role.UNKNOWN and re.match(r"±|\+/?-", label):
        return Role.ERROR
    if role in AXES or not unit_in_label(label):
        return role
    if _PATTERNS[Role.TIME].search(text):  # as in "real time (ms)"
        return Role.TIME
    return Role.SYMBOL if role in (Role.UNKNOWN, Role.INDEX) else role


def are_channels(first: str, second: str) -> bool | None:
    """Whether two labels name a signal's parts, as I and Q do. X and Y may: that is None."""
    names = " ".join(words(" ".join(re.split(r"[(\[]", label)[0] for label in (first, second))))
    return None if _CHANNELS_OR_SAMPLES.fullmatch(names) else bool(_CHANNELS.fullmatch(names))


def without_channel(label: str) -> str:
    """The name of the sample in a label such as "oil (real)"."""
    channels = (Role.REAL, Role.MAGNITUDE)
    kept = [part for part in re.split(r"[\s_()\[\]]+", label) if role_of(part) not in channels]
    return " ".join(kept).strip()
