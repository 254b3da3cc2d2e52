"""Reads a file's bytes within a limit of size, and decodes them in whatever encoding they have."""

import codecs
import gzip
import re
import stat
import tarfile
import zlib
from contextlib import suppress
from io import BytesIO
from pathlib import Path

from orchestrator.errors import InputError, describe

LARGEST_FILE = 512 * 2**20

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,100}encoding=["']([\w.-]+)""")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a\x1c-\x1f]")
_CODE_PAGES = ["cp1251", "gb18030", "cp932", "cp949", "cp950"]  # those of _KNOWN_WORDS first
_CODE_PAGES += ["cp1252", "cp1250", "cp1253", "cp866"]
_KNOWN_WORDS = re.compile("время|скорость|时间|時間|時刻|速度|车速|延迟|시간|속도", re.IGNORECASE)
_SAMPLE_SIZE = 2**16


def read_bytes(path: Path, largest: int = LARGEST_FILE, first_member: bool = False) -> bytes:
    """A file's contents, unpacked if they are gzip.

    With `first_member`, only a gzip file's first member is read, even if it is cut short. Pins of
    the reader's editions 1 to 3 need that.
    """
    too_large = InputError(
        f"{path} holds more than {largest >> 20} MB. Cut it to the part you need."
    )
    try:
        status = path.stat()
        if bags := [*path.glob("*.db3"), *path.glob("*.mcap")]:
            raise InputError(f"{path} is a folder. Give the bag inside it, such as {min(bags)}.")
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path} is not a regular file. Give the path of one.")
        if status.st_size > largest:
            raise too_large
        data = path.read_bytes()
        if data.startswith(b"\x1f\x8b"):
            if first_member:
                data = zlib.decompressobj(wbits=31).decompress(data, largest + 1)
            else:
                data = gzip.GzipFile(fileobj=BytesIO(data)).read(largest + 1)
    except InputError:
        raise
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise InputError(
            f"{path} is a gzip file that is cut short or damaged. Copy it again, or unpack what "
            "is left of it with gzip -dc."
        ) from None
    except OSError as error:
        raise InputError(f"{describe(error)}. Check the path.") from None
    except ValueError as error:
        raise InputError(f"{path} cannot be read: {error}.") from None
    if len(data) > largest:
        raise too_large
    return data


def without_tar(data: bytes, path: Path) -> bytes:
    """The only file in `data` if that is a tar archive, or else `data`. Refuse several files."""
    if not _is_tar(data):
        return data
    problem = "that we cannot unpack"
    with (
        suppress(tarfile.TarError, ValueError),
        tarfile.TarFile(fileobj=BytesIO(data), ignore_zeros=True, errors="replace") as archive,
    ):
        # macOS adds a file named "._NAME" with each file's attributes.
        files = [it for it in archive if it.isfile() and not Path(it.name).name.startswith("._")]
        if len(files) != 1:
            problem = f"of {len(files)} files"
        elif files[0].size < len(data) and (file := archive.extractfile(files[0])):
            inner = file.read()
            if not _is_tar(inner):
                return inner
    raise InputError(f"{path} is a tar archive {problem}. Unpack it, and give one recording.")


def _is_tar(data: bytes) -> bool:
    """Whether the bytes start with a tar header, going by its checksum."""
    with suppress(tarfile.HeaderError):
        return bool(tarfile.TarInfo.frombuf(data[: tarfile.BLOCKSIZE], "utf-8", "replace"))
    return False


def read_text(path: Path, largest: int = LARGEST_FILE, first_member: bool = False) -> str:
    """The text of a file of at most `largest` bytes. See `read_bytes` for `first_member`."""
    return decode(read_bytes(path, largest, first_member), path)[0]


def decode(data: bytes, path: Path, encoding: str | None = None) -> tuple[str, str | None]:
    """Return the text, with line feeds as line ends, and the code page if it had to be guessed."""
    encoding = encoding or _marked_encoding(data)
    guess = None if encoding else _guess_code_page(data)
    try:
        text = data.decode(encoding or guess or "utf-8", errors="replace")
    except (LookupError, ValueError):
        raise InputError(f"{path}: {encoding!r} is not an encoding. Try utf-8 or cp1252.") from None
    sample = text[:_SAMPLE_SIZE]
    if len(_CONTROL.findall(sample.rstrip("\0"))) > len(sample) / 20 + 1:
        raise InputError(f"{path} is not a text file, nor in a format we know. Export it as CSV.")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    for unwanted in ("\0", "\ufeff"):
        text = text.replace(unwanted, "") if unwanted in text else text
    return text, guess


def _marked_encoding(data: bytes) -> str | None:
    """The encoding shown by a byte order mark, UTF-16's zero bytes or an XML declaration."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:2000:2], data[1:2000:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > 0.7 * len(high) > 0 == low.count(0):
            return encoding
    declared = _DECLARED.match(data)
    return declared[1].decode() if declared and b"16" not in declared[1] else None


def _guess_code_page(data: bytes) -> str | None:
    """Guess a legacy code page; None for UTF-8. No guess changes a digit or a separator."""
    if data.isascii() or not (first := re.search(rb"[\x80-\xff]", data)):
        return None
    start = max(0, first.start() - 100)
    sample = data[start : start + _SAMPLE_SIZE]
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(sample)
    if 2 * text.count("\ufffd") <= sum(not letter.isascii() for letter in text) / 4:
        return None
    non_ascii = re.findall(rb"[\x80-\xff]+", sample)
    if sum(map(len, non_ascii)) < 1.3 * len(non_ascii):
        return "cp1252"  # lone accents and degree signs
    # A header is too short for statistics, but may hold a word that we know.
    for page in _CODE_PAGES:
        if _KNOWN_WORDS.search(sample.decode(page, "replace")):
            return page
    from charset_normalizer import from_bytes

    lines = dict.fromkeys(line for line in sample.splitlines()[:-1] if not line.isascii())
    best = from_bytes(b"\n".join(lines) or sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
