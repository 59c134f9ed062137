"""Seeded damage to files, also below their compression."""

import gzip
import io
import zipfile

TOKENS = b'0|-1|1e999|1e308|nan|99999999999|\n|,|;|\t|"|=|\xff\xff\xff\x7f|\0|\xff\xfe| |.'.split(
    b"|"
)


def damage(data, chance):
    """A checksum would catch most damage to a compressed file, so half goes to its content."""
    if data.startswith(b"PK") and chance.random() < 0.5:
        return _damage_member(data, chance)
    if data.startswith(b"\x1f\x8b") and chance.random() < 0.5:
        return gzip.compress(_damage_bytes(gzip.decompress(data), chance), mtime=0)
    return _damage_bytes(data, chance)


def _damage_member(data, chance):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    name, other = chance.choices(list(members), k=2)
    members[name] = chance.choice(
        (members[other], None, *[_damage_bytes(members[name], chance)] * 3)
    )
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            if content is not None:
                archive.writestr(name, content)
    return packed.getvalue()


def _damage_bytes(data, chance):
    for _ in range(chance.choice((1, 1, 2, 5))):
        start = chance.randrange(min(len(data), chance.choice((200, 10**6))) + 1)
        head, tail = data[:start], data[start:]
        token, length = chance.choice(TOKENS), chance.choice((1, 2, 8, 100))
        data = head + chance.choice(
            (
                b"",
                tail[length:],
                token + tail,
                token + tail[len(token) :],
                tail[:length] + tail,
                chance.randbytes(1) + tail[1:],
            )
        )
    return data
