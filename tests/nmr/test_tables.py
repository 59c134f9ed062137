"""The ways in which people save a decay: each gives its numbers, or an error with the cause."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from matfree_ipm import nmr
from matfree_ipm.nmr.readers.record import FileLayout
from matfree_ipm.nmr.readers.tables.columns import records_of
from matfree_ipm.nmr.readers.tables.table import parse_table, read_vector
from matfree_ipm.nmr.readers.units import TIME_UNITS, spell_unit, written_unit

NOISE = np.random.default_rng(0).normal(0, 5, (3, 40))
MS = 2.5 * np.arange(1, 41)
A = np.round(4000 * np.exp(-MS / 20) + NOISE[0]) - 40
B = np.round(900 * np.exp(-MS / 50) + NOISE[1])
Z = A * np.exp(0.6j) + 1j * NOISE[2]
COLUMNS = {"t": MS, "a": A, "b": B, "n": np.arange(1, 41), "i": np.arange(40), "s": MS / 1e3}
COLUMNS |= {"re": Z.real, "im": Z.imag, "m": abs(Z), "rad": np.angle(Z), "deg": np.angle(Z, True)}
HEAD = "time (ms),signal"


def rows(row="{t:g},{a:g}", count=40):
    return "".join(
        row.format(**{name: values[k] for name, values in COLUMNS.items()}) + "\n"
        for k in range(count)
    )


def german(text):
    return text.translate(str.maketrans(",.", ".,"))


def with_line(number, text, head=HEAD, row="{t:g},{a:g}"):
    lines = [head, *rows(row).splitlines()]
    lines[number - 1] = text
    return "\n".join(lines)


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        path = tmp_path / "decay.csv"
        path.write_text(text, encoding="utf-8")
        return nmr.read_all(path, **{"kernels": "cpmg"} | options)

    return read


def assert_runs(found, *signals):
    assert len(found) == len(signals)
    for run, signal in zip(found, signals, strict=True):
        assert_allclose(run.axes[0], MS[: signal.size] / 1e3)
        assert_allclose(run.signal, signal)


@pytest.mark.parametrize(
    ("unit", "labels"),
    {
        "ms": "Time (milliseconds)|Zeit in Millisekunden|Temps [ms]|Tiempo (milisegundos)|время, мс"
        "|时间(毫秒)|时间/ms|時間（ミリ秒）|Time..ms.|Time..ms..1|time_ms|TimeMs|timems|t/ms"
        "|TIME (MS)"
        "|t [msec]|time (10^-3 s)|time ms|tau_ms (raw)|Time (mS)|t2_ms|millisecondes|time_ms.1",
        "us": "t (µs)|t/μs|Time (usec)|time_us|TimeUs|time_uS|Zeit [Mikrosekunden]|время (мкс)"
        r"|时间微秒|t ($\mu$s)|TIME (ΜS)",
        "s": "Time (s)|t/s|time_s|Time.s.|TimeSec|delay in seconds|Время, с|Zeit [Sek.]|时间（秒）",
        "ns": "Time (ns)|t/nanoseconds",
        "min": "Time (min)|time_minutes",
        "s/mm2": "b (s/mm²)|b [s mm^-2]|b_s_mm2|b-value s/mm2|b..s.mm.2.|b (s·mm⁻²)",
        "1e9s/m2": "b (10^9 s/m^2)|b [1e9 s/m2]|b (×10⁹ s/m²)",
        "fortnights": "Time (fortnights)|time/fortnights|time in fortnights",
        "0.1 ms": "Time (0.1 ms)|time / 0.1 ms",
        "?s": "Time (?s)|time_?s",
        "m/s": "t (m/s)",
        "×s": "time ×s",
        None: "Time|times|Temps|echo_time|t1|S|core H|Time S1|time_h2",
    }.items(),
)
def test_units_in_labels(unit, labels):
    labels = labels.split("|")
    assert {label: written_unit(label) for label in labels} == dict.fromkeys(labels, unit)


def test_each_key_spells_itself():
    assert [spell_unit(unit) for unit in TIME_UNITS] == list(TIME_UNITS)


QUIET = {
    "plain": (HEAD, "{t:g},{a:g}"),
    "time second": ("Amplitude,Echo time (ms)", "{a:g},{t:g}"),
    "from column B": ("," + HEAD, ",{t:g},{a:g}"),
    "from column C, tabs": ("\t\ttime (ms)\tsignal", "\t\t{t:g}\t{a:g}\t"),
    "indented": ("time (ms)\tsignal", "\t{t:g}\t{a:g}"),
    "a title with a number": ("25 C\n" + HEAD, "{t:g},{a:g}"),
    "a size above": ("40 2\ntime (ms) signal", "{t:g} {a:g}"),
    "parameters above": ("Time,12:30\nEcho time (us),2500\nScans,16\n\n" + HEAD, "{t:g},{a:g}"),
    "many parameters": ("gain,30\n" * 200 + HEAD, "{t:g},{a:g}"),
    "# labels": ("# " + HEAD, "{t:g},{a:g}"),
    "% labels": ("% time [ms],signal", "{t:g},{a:g}"),
    "!# labels": ("!# time[ms]\tsignal", "{t:g}\t{a:g}"),
    "savetxt": ("# made today\n# time (ms), signal", "{t:.18e} {a:.18e}"),
    "a comment below the labels": (HEAD + "\n# 16 scans, 25 C", "{t:g},{a:g}"),
    "spaces in labels": ("Echo time (ms) Signal (a. u.)", "{t:g} {a:g}"),
    "spaces in labels, time second": ("Signal (a.u.) Time in ms", "{a:g} {t:g}"),
    "fixed width": ("  Echo time / ms    Mean signal", "{t:12.4f}{a:14.2f}"),
    "a row of units": ("Time,Signal\nms,a.u.", "{t:g},{a:g}"),
    "units in brackets": ("Time\tSignal\n[ms]\t[V]\nrun\toil", "{t:g}\t{a:g}"),
    "one unit": ("Time,Signal\nms,", "{t:g},{a:g}"),
    "only units": ("ms,mV", "{t:g},{a:g}"),
    "groups": ("Axis,Data\n" + HEAD, "{t:g},{a:g}"),
    "a wrapped label": ('"Time\n(ms)",signal', "{t:g},{a:g}"),
    "quoted": ('"time, ms","signal"', '"{t:g}","{a:g}"'),
    "single quotes": ("'time (ms)','signal'", "'{t:g}','{a:g}'"),
    "comma and space": ("time (ms), signal", "{t:g}, {a:g}"),
    "sep line": ("sep=;\ntime (ms);signal", "{t:g};{a:g}"),
    "markdown": ("| time (ms) | signal |\n|---|---|", "| {t:g} | {a:g} |"),
    "units in cells": ("time,signal", "{t:g} ms,{a:g}"),
    "russian": ("время, мс;сигнал", "{t:g};{a:g}"),
    "chinese": ("幅度,时间(ms)", "{a:g},{t:g}"),
    "symbols": ("S,t (ms)", "{a:g},{t:g}"),
    "unknown words": ("foo (ms),bar", "{t:g},{a:g}"),
    "real time": ("Real time (ms),Echo", "{t:g},{a:g}"),
    "phased": ("time (ms),Phase corrected signal", "{t:g},{a:g}"),
    "seconds": ("t_s,M", "{s:g},{a:g}"),
    "a title of as many words as columns": ("Time unit: ms\nt,y", "{t:g},{a:g}"),
    "a unit in the title": ("# Time unit: ms\ntime,signal", "{t:g},{a:g}"),
    "a remark above": ("# times in ms\n# Berea (dry), 2 MHz", "{t:g},{a:g}"),
    "exponents and units in cells": ("time,signal", "{t:.3e} ms,{a:g}"),
    "a letter in a sample's name": ("time (ms),core H", "{t:g},{a:g}"),
    "grouped with decimals": (HEAD, '{t:g},"{a:,.1f}"'),
}
NOTED = {
    "grouped": (HEAD, '{t:g},"{a:,.0f}"', "'3,491' as 3491"),
    "pandas": ("," + HEAD, "{i},{t:g},{a:g}", "column 1"),
    "R": ('"time_ms" "signal"', '"{n}" {t:g} {a:g}', "column 1"),
    "a # column": ("#," + HEAD, "{n},{t:g},{a:g}", "column 1"),
    "echo number last": (HEAD + ",Echo No.", "{t:g},{a:g},{n}", "Echo No."),
    "temperature": (HEAD + ",T (°C)", "{t:g},{a:g},25.{n}", "T (°C)"),
    "a steady T": ("T,time (ms),y", "25.{n},{t:g},{a:g}", "'T'"),
    "an empty column": (HEAD + ",imag", "{t:g},{a:g},", "'imag'"),
    "a ramp": ("k,time (ms),y", "{n}0,{t:g},{a:g}", "'k'"),
    "dy": ("time (ms),y,dy", "{t:g},{a:g},{b:g}", "errors was not used"),
    "a logarithm": (HEAD + ",ln(signal)", "{t:g},{a:g},{b:g}", "ln(signal)"),
    "a constant": ("time (ms),A,B", "{t:g},{a:g},7", "'B'"),
    "remarks": (HEAD + ",remark", '{t:g},{a:g},"ok; 1, 2"', "remark"),
    "remarks among spaces": ("time_ms signal remark", "{t:g} {a:g} all is well", "remark"),
    "dates": ("Date,Time,delay (ms),y", "25.12.2026,10:00:{i:02},{t:g},{a:g}", "Date"),
    "errors": ("time (ms),signal,signal error", "{t:g},{a:g},{b:g}", "errors was not used"),
    "a fit": ("time (ms),data,fit", "{t:g},{a:g},{b:g}", "fit"),
    "an unknown column": (HEAD + ",foo", "{t:g},{a:g},{b:g}", "foo"),
    "two units": ("time (ms),time (s),signal", "{t:g},{s:g},{a:g}", "time (s)"),
    "an echo spacing": ("TE (us),time (ms),signal", "2500,{t:g},{a:g}", "TE (us)"),
    "one sample": ("sample," + HEAD, "oil,{t:g},{a:g}", "sample"),
    "a unit column": ("time,unit,signal", "{t:g},ms,{a:g}", "unit"),
    "an empty first time": (HEAD + "\n,99.0", "{t:g},{a:g}", "line 2"),
    "a numbered sample": ("time (ms),7", "{t:g},{a:g}", "line 1"),
    "seconds after an index": (",time (s),signal", "{i},{s:g},{a:g}", "column 1"),
    "an index that was filtered": (",t/ms,A", "{n}0,{t:g},{a:g}", "column 1"),
    "an index at the right": (HEAD + ",", "{t:g},{a:g},{i}", "column 3"),
    "two indices from R": ('"","X","t/ms","A"', '"{n}",{n},{t:g},{a:g}', "'X'"),
}


@pytest.mark.parametrize("name", QUIET)
def test_layouts_that_need_no_note(name, read):
    head, row = QUIET[name]
    found = read(f"{head}\n{rows(row)}")
    assert_runs(found, A)
    assert not found[0].notes


@pytest.mark.parametrize("name", NOTED)
def test_layouts_with_a_note(name, read):
    head, row, note = NOTED[name]
    found = read(f"{head}\n{rows(row)}")
    assert_runs(found, A)
    assert note in " ".join(found[0].notes)


@pytest.mark.parametrize("footer", ["End of data", "Mean,12.5", "\nT2 (ms),20\nSaved by X"])
def test_a_footer_is_noted(footer, read):
    found = read(f"{HEAD}\n{rows()}{footer}")
    assert_runs(found, A)
    assert "footer" in found[0].notes[0]


@pytest.mark.parametrize(
    "text",
    [
        german(rows("{t:.3f};{a:.3f}")),
        german(rows("{t:g}\t{a:,.1f}")),
        german(rows("{t:g} {a:.2f}")),
        german(rows("{t:g};{a:,.0f}")),
        german(rows('"{t:g}"|"{a:.3e}"')).replace("|", ","),
        german(rows("{t:g};{a:_.1f}")).replace("_", "\xa0"),
        rows("{t:g}\t{a:_.1f}").replace("_", " "),
        rows("{t:g};{a:_.0f}").replace("_", "'"),
        rows("{t:E} {a:E}").replace("E", "D").replace("-", "−"),
        ",0\n" + rows(),
        "Sample 12, run 3\n" + rows(),
        "Temperature,25\n" + rows(),
        "0,1\n" + rows(),
        "Echo time (us),2500\nT,t,y\n" + rows("25.{n},{t},{a}"),
        "\n".join(" ".join(map(str, values)) for values in (MS, A)),
    ],
    ids=range(15),
)
def test_tables_without_labels(text, read):
    assert_runs(read(text, units="ms"), A)


def test_labelled_rows():
    text = "\n".join(",".join(map(str, row)) for row in (["signal", *A], ["time (ms)", *MS]))
    (record,) = records_of(parse_table(text, Path("rows.csv")), FileLayout())
    assert record.units == ("ms",)
    assert_allclose([record.signal, *record.axes], [A, MS])


def test_an_ambiguous_number_is_decided_by_its_neighbours_or_refused(read):
    read = partial(read, columns="time (s)")
    assert read('1,"1,204"\n2,"1,003"\n3,870\n')[0].signal[0] == 1204
    assert read("1000;1.204\n2000;1.003\n3000;870\n")[0].signal[0] == 1204
    assert read("1\t1,204\n2\t1,003\n3\t1\n")[0].signal[0] == 1.204
    assert read("1,9\n3.162,7\n10,4\n31.623,2\n100,1\n")[0].axes[0][1] == 3.162
    with pytest.raises(ValueError, match=r"line 2: '3,902' may be 3\.902 or 3902"):
        read('t,y\n1,"3,902"\n2,"3,805"\n')


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("time (ms),real,imag", "{t},{re},{im}"),
        ("Imaginärteil;Realteil;Zeit/ms", "{im};{re};{t}"),
        ("time (ms),Signal (re),Signal (im),abs,phase", "{t},{re},{im},{m},{deg}"),
        ("time (ms),signal,imag", "{t},{re},{im}"),
        ("time (ms),I,Q", "{t},{re},{im}"),
        ("time (ms),magnitude,phase", "{t},{m},{deg}"),
        ("time (ms),amplitude,phase (°)", "{t},{m},{deg}"),
        ("time (ms),Betrag,Phase [rad]", "{t},{m},{rad}"),
        (HEAD, "{t},{re}{im:+}i"),
        (HEAD, "({t}+0j), ({re}{im:+}j)"),
    ],
)
def test_complex_signals(head, row, read):
    assert_runs(read(f"{head}\n{rows(row)}"), Z)


UNCLEAR = {  # the text, its columns, and its signals
    "two parts": (rows("{t},{re},{im}"), "time,real,imag", [Z]),
    "two samples": (rows("{t},{a},{b}"), "time,signal,signal", [A, B]),
    "many": (rows("{t},{re},{im},{b},0"), "time,real,imag,...", [Z, B]),
    "a modulus": (rows("{t} {re} {im} {m}"), "time,real,imag,skip", [Z]),
    "a label too few": (f"{HEAD}\n" + rows("{t},{re},{im}"), "time,real,imag", [Z]),
    "X and Y": ("time,X,Y\n" + rows("{t},{re},{im}"), "time,real,imag", [Z]),
    "channels": ("time,Ch1,Ch2\n" + rows("{t},{a},{b}"), "time,signal,signal", [A, B]),
    "time second": (rows("{a},{t}"), "signal,time", [A]),
    "an index": (rows("{i},{t},{a}"), "skip,time,signal", [A]),
    "pandas without names": (",0,1\n" + rows("{i},{t},{a}"), "skip,time,signal", [A]),
    "R without names": ('"X","V1","V2"\n' + rows("{n},{t},{a}"), "skip,time,signal", [A]),
    "two times": ("tau (ms),time (ms),y\n" + rows("{n}.5,{t},{a}"), "skip", [A]),
    "a title of two words": ("Relaxation time\n" + rows(), "time,signal", [A]),
    "a fit": ("time,fit\n" + rows(), "time,signal", [A]),
    "a phase": ("time,abs,phase\n" + rows("{t},{m},{rad}"), "time,abs,phase (rad)", [Z]),
    "samples below each other": (rows("7,{t},{a}") + rows("9,{t},{b}"), "sample,time", [A, B]),
}


@pytest.mark.parametrize("name", UNCLEAR)
def test_columns_that_no_label_explains_are_asked_for(name, read):
    text, columns, signals = UNCLEAR[name]
    with pytest.raises(ValueError, match=r"columns=\[.*--columns"):
        read(text, units="ms")
    assert_runs(read(text, units="ms", columns=columns), *signals)


@pytest.mark.parametrize(
    "text",
    [
        rows("{i},{a}"),
        ",signal\n" + rows("{n}0,{a}"),
        '"","x"\n' + rows('"{n}",{a}'),
        "Unnamed: 0,signal\n" + rows("{i},{a}"),
        ",oil,tar\n" + rows("{n},{t},{a}"),
        "T2 (ms),amplitude\n" + rows(),
        "ppm,intensity\n" + rows(),
        "time (ms),log(signal)\n" + rows(),
    ],
    ids=range(8),
)
def test_an_index_a_spectrum_and_a_logarithm_are_no_decay(text, read):
    with pytest.raises(ValueError, match="--columns"):
        read(text, units="ms")


@pytest.mark.parametrize(
    "head",
    [
        *("", "time,signal", "Core H\ntime,signal", "time,signal\nSample S,x", "Time S1,signal"),
        *("# repetition time in s\nt,y", "âðåìÿ ìñ,ñèãíàë"),
    ],
)
def test_a_unit_that_is_not_stated_is_asked_for(head, read):
    with pytest.raises(ValueError, match=r"units='ms' \(--units ms\)"):
        read(f"{head}\n{rows()}")
    assert_runs(read(f"{head}\n{rows()}", units="ms"), A)


def test_named_columns_keep_the_files_units_and_names(read):
    found = read("x (ms),oil,tar\n" + rows("{t},{a},{b}"), columns=["time", "signal", "..."])
    assert_runs(found, A, B)
    assert [run.name for run in found] == ["decay.csv: oil", "decay.csv: tar"]
    with pytest.raises(ValueError, match="3 names for 2 columns"):
        read(rows(), columns="time,real,imag")
    with pytest.raises(TypeError, match="columns must be"):
        read(rows(), columns=[0, 1])


def test_a_rising_signal_named_s_is_not_seconds(read):
    (found,) = read("t,S\n1,0.5\n2,0.75\n4,0.9\n", kernels="sr", units="ms")
    assert_allclose([found.axes[0], found.signal], [[1e-3, 2e-3, 4e-3], [0.5, 0.75, 0.9]])


def test_delays_may_come_in_any_order(read):
    order = np.random.default_rng(1).permutation(40)
    (found,) = read(f"{HEAD}\n" + "".join(np.array(rows().splitlines(True))[order]))
    assert_allclose([found.axes[0], found.signal], [MS[order] / 1e3, A[order]])


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("time (ms),A,B\n" + rows("{t},{a},{b}"), "A B"),
        ("A,B,t/ms\n" + rows("{a},{b},{t}"), "A B"),
        ("time (ms),10,20\n" + rows("{t},{a},{b}"), "10 20"),
        ("time (ms),oil,sd,tar,sd\n" + rows("{t},{a},1{n},{b},2{n}"), "oil tar"),
        ("Time,Signal,Signal\nms,V,V\n,oil,tar\n" + rows("{t},{a},{b}"), "oil tar"),
        ("time (ms),oil,time (s),tar\n" + rows("{t},{a},{s},{b}"), "oil tar"),
        ("oil,time (ms),tar,time (s)\n" + rows("{a},{t},{b},{s}"), "oil tar"),
        (f"oil,,,tar\n{HEAD},,{HEAD}\n" + rows("{t},{a},,{t},{b}"), "oil tar"),
        (f"sample,{HEAD}\n" + rows("oil,{t},{a}") + rows("tar,{t},{b}") + "Total,9,9", "oil tar"),
        (f"{HEAD},run\n" + rows("{t},{a},1\n{t},{b},2"), "1 2"),
        (f"{HEAD},what\n" + rows("{t},{a},x") + rows("{t},{b},y"), "x y"),
        (f"temperature,{HEAD}\n" + rows("25,{t},{a}") + rows("40,{t},{b}"), "25 40"),
        (f"id,{HEAD}\nx" + rows(",{t},{a}") + "y" + rows(",{t},{b}"), "x y"),
    ],
    ids=range(13),
)
def test_several_samples(text, names, read):
    found = read(text)
    assert_runs(found, A, B)
    assert [run.name.split()[-1] for run in found] == names.split()


def test_samples_side_by_side_may_be_complex_or_shorter(read):
    assert_runs(read("t/ms,A re,A im,B re,B im\n" + rows("{t},{re},{im},{b},0")), Z, B)
    long, short = rows("{t},{b}").splitlines(), rows("{t},{a}", 10).splitlines() + [","] * 30
    text = "\n".join(map(",".join, zip(short, long, strict=True)))
    assert_runs(read(f"{HEAD},{HEAD}\n{text}"), A[:10], B)


def test_a_long_table_of_delays_and_echoes_is_a_map(read):
    text = f"delay (s),{HEAD}\n" + rows("0.1,{t},{a}") + rows("3,{t},{b}")
    (found,) = read(text, kernels=("ir", "cpmg"))
    assert_allclose(found.signal, [A, B])
    assert_allclose(found.axes[0], [0.1, 3])


def test_whole_seconds_are_not_an_index(read):
    (found,) = read("delay (s),real,imag\n" + rows("{n},{t},{b}"), kernels="sr")
    assert_allclose(found.axes[0], COLUMNS["n"])


@pytest.mark.parametrize("line", [2, 3, 20, 41])
@pytest.mark.parametrize("row", ["#N/A,5", "n/a,5", "7,#DIV/0!", "7,", "7,NaN", "7,x", "#N/A,#N/A"])
def test_no_row_is_dropped(line, row, read):
    with pytest.raises(ValueError, match=rf"line {line}: field \d"):
        read(with_line(line, row))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (with_line(9, ",5"), "line 9: field 1 is empty"),
        (with_line(2, "about 2,5"), "line 2: field 1, 'about 2'"),
        (with_line(9, HEAD), "line 9: field 1, 'time.*another table"),
        (with_line(9, "20 25.0", "t y temp", "{t} {a} 25.0"), "line 9: 2 values"),
        (f"{HEAD}\n" + rows("{t:g},{a:,.0f}"), "line 2: 3 values.*quotation"),
        (f"{HEAD}\n" + rows("{t:g},{a:,.0f}", 5), "line 2: 3 values.*quotation"),
        (f"{HEAD}\n" + rows("{t:g},"), "line 2: field 2 is empty"),
        (f"{HEAD}\n" + rows("00:{i:02},{a}"), "line 2: field 1, '00:00'"),
        ("time (ms),re,im,im\n" + rows("{t},{a},{b},{b}"), "partner"),
        ("time (ticks),signal\n" + rows(), "ticks"),
        ("time (ms),signal\ns,V\n" + rows(), "the units ms and s"),
        ("echo,signal\n" + rows("{n},{a}"), "echo"),
        ("G (T/m),S\n" + rows(), "no label says which column"),
        (f"{HEAD}\n" + rows() + rows("{t},{b}"), "line 42: .* starts again"),
        (f"id,{HEAD}\noyl,1,9\n" + rows("oil,{t},{a}\ntar,{t},{b}"), "line 2.*'oyl'"),
        (HEAD, "no rows of numbers"),
    ],
    ids=range(16),
)
def test_a_fault_is_named(text, cause, read):
    with pytest.raises(ValueError, match=cause):
        read(text)


def test_a_commented_row_is_noted(read):
    assert "line 9" in read(with_line(9, "# 20,5"))[0].notes[0]


@pytest.mark.parametrize("text", ["t (ms)\n0,25\n1,5", "t/ms\n0.25 1.5"])
def test_axis_files(text, tmp_path):
    (tmp_path / "t").write_text(text)
    assert_allclose(read_vector(tmp_path / "t")[0], [0.25, 1.5])


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    order=st.permutations(range(5)),
    extras=st.sets(st.integers(2, 4)),
    separator=st.sampled_from(";\t,"),
    notation=st.sampled_from(["{:g}", "{:.4e}", "{:,.1f}", "{:.2f}"]),
    decimal_comma=st.booleans(),
    title=st.sampled_from(["", "Run 7, 25 C\n\n", "2026\n", "# 1,2\n"]),
    mark=st.sampled_from(["", "# "]),
    footer=st.sampled_from(["", "end"]),
    margin=st.integers(0, 2),
    count=st.integers(8, 40),
)
def test_any_combination_gives_the_clean_numbers(
    tmp_path_factory,
    order,
    extras,
    separator,
    notation,
    decimal_comma,
    title,
    mark,
    footer,
    margin,
    count,
):
    def written(values):
        cells = [notation.format(value) for value in values]
        return list(map(german, cells)) if decimal_comma else cells

    columns = [
        ["Zeit [ms]", *written(MS)],
        ["Amplitude", *written(A / 10)],
        ["No.", *map(str, range(1, 41))],
        ["Temp.", *written(B / 10)],
        ["Remark", *["fine, so far"] * 40],
    ]
    kept = [[""] * 41] * margin + [columns[k] for k in order if k < 2 or k in extras]
    lines = [
        separator.join(f'"{cell}"' if separator in cell else cell for cell in row)
        for row in zip(*kept, strict=True)
    ]
    path = tmp_path_factory.getbasetemp() / "combination.csv"
    path.write_text(title + mark + "\n".join([*lines[: count + 1], footer]))
    assert_runs(nmr.read_all(path, kernels="cpmg"), A[:count] / 10)
