"""Find which code page a file is in, when it isn't Unicode.

A log may hold only a name or two outside ASCII, too little for a statistical detector. So each
usual code page is judged by whether its reading is spelt as its languages are, and
charset-normalizer is asked only when none is.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import BinaryIO

_MAX_CELLS = 2000  # enough names to judge by, and few enough to judge quickly
# A reading's score is the share of its characters that are spelt soundly.
_SOUND = 0.9  # leaves room for an odd sign or a foreign name
_PLAUSIBLE = 0.6  # most of the text reads well, so the reading is worth offering
_CLEAR_LEAD = 0.15  # a smaller lead over the next code page may come from one character
_WESTERN = [
    "àâæçéèêëîïôœùûüÿ",
    "äöüßé",
    "áéíñóúü",
    "áâãàçéêíóôõú",
    "àèéìòù",
    "æøåé",
    "äöåéšž",
    "áðéíóúýþæö",
]
_CENTRAL = ["ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "áéíóöőúüű", "čćđšž", "ăâîşţ"]
_SIGNS = "€£¥°±µ§©®™×÷·•–—…‘’“”„«»´\xa0\xad"
_WORD = re.compile(r"[A-Za-z\x80-\U0010ffff]+")
# How Central European text looks when it is read as Western.
_SIGN_FOR_LETTER = re.compile(r"[³¹¿¯£¥¾¼][a-zêóæ]|[a-z][¹¿¾]|[a-ln-z]³")
_MISPLACED_ACCENT = re.compile(r"\bÈ\w|[œŒ](?![iuIU])|øá|[ìùÌÙ]\w|ñ(?![aeiouáéíóú])|Ÿ|[Ðð]\w*[èæ]")
# The bytes of each double-byte code page's everyday characters.
_EVERYDAY = {
    "gbk": rb"[\xa1-\xa3\xb0-\xd7][\xa1-\xfe]",
    "cp932": rb"[\x81-\x83\x87-\x98].",
    "cp949": rb"[\xa1\xa3\xb0-\xc8][\xa1-\xfe]",
    "euc_jp": rb"[\xa1\xa3-\xa5\xb0-\xcf][\xa1-\xfe]",
    "cp950": rb"[\xa1\xa2\xa4-\xc6].",
}


def _foreign(text: str) -> list[str]:
    return re.findall(r"[^\x00-\x7f]", text)


def _is_cased(word: str) -> bool:
    return word.isupper() or bool(re.fullmatch(r".?[^А-Я]*([А-Я]{2,})?", word))


def _is_latin(word: str) -> bool:
    """Tell whether a word has accents as European languages do, and signs only where signs go."""
    if word in ("à", "À", "á", "é", "è", "í", "å", "ø", "Ø", "º", "ª", "²", "³", "½", "¼", "¾"):
        return True
    word = re.sub(r"^[¿¡]|(?<=m)[²³]$|(?<=[A-Za-z])[ºª]$|^º(?=[CF]$)", "", word)
    if re.search(r"[^\x00-\x7f]{4}|^[£¥][a-zó]{2}|[ÂÃ][^\x00-\x7f]|^[ƒ]", word):
        return False
    parts = re.split(f"[{_SIGNS}]", word)
    if len(parts) > 2 and all(len(part) < 2 for part in parts) and len(_foreign(word)) > 2:
        return False
    return all(
        part.isascii() or (part.isalpha() and re.search("[A-Za-z]", part) and "ƒ" not in part)
        for part in parts
    )


def _is_cyrillic(word: str) -> bool:
    parts = re.split("[№«»–—°\xa0]", word)
    return all(re.fullmatch("[А-яЁёІіЇїЄєЎў]*", part) and _is_cased(part) for part in parts)


def _share(text: str, is_sound: Callable[[str], bool]) -> float:
    """Measure the share of the characters outside ASCII that are in sound words."""
    words = [word for word in _WORD.findall(text) if not word.isascii()]
    sound = sum(len(_foreign(word)) for word in words if is_sound(word))
    return sound / max(len(_foreign(text)), 1)  # EBCDIC reads as ASCII alone


def _score(text: str, page: str) -> float:
    if page not in _EVERYDAY:
        return _share(text, _is_cyrillic if page == "cp1251" else _is_latin)
    if page == "euc_jp" and not re.search("[ぁ-ヶ]{2}", text):  # or it is as likely Chinese
        return 0
    # One character alone in a Latin word is more likely an accent and the letter after it.
    free = _foreign(re.sub(r"(?<=[a-z])[^\x00-\x7f]|(?<![^\x00-\x7f]).(?=[a-z]{2})", "", text))
    usual = sum(bool(re.fullmatch(_EVERYDAY[page], c.encode(page, "replace"))) for c in free)
    # Half-width katakana are single bytes, which any other code page can pass for.
    narrow = sum(map(len, re.findall("(?:[ｦ-ﾝ][ﾞﾟ]?ｰ?){2,}", text))) if page == "cp932" else 0
    voiced = re.search("[ｶ-ﾄﾊ-ﾎ]ﾞ|[ﾊ-ﾎ]ﾟ", text) and not re.search("(?<![ｳｶ-ﾄﾊ-ﾎ])ﾞ|(?<![ﾊ-ﾎ])ﾟ", text)
    return (usual + narrow * (1 if voiced else 0.5)) / max(len(_foreign(text)), 1)


def _in_one_alphabet(text: str, alphabets: list[str]) -> bool:
    letters = {c.lower() for c in _foreign(text) if c.isalpha() and c not in "µºª"}
    return any(letters <= set(alphabet) for alphabet in alphabets)


def _sample(file: BinaryIO) -> bytes:
    """Collect distinct cells that aren't ASCII. No character holds one of these delimiters."""
    cells: dict[bytes, None] = {}
    file.seek(0)
    while len(cells) < _MAX_CELLS:
        block = file.read(1 << 16) + file.readline()
        if not block:
            break
        if not block.isascii():
            distinct = dict.fromkeys(re.split(rb'[,;\t\r\n"]', block))
            cells |= {cell: None for cell in distinct if not cell.isascii()}
    return b"\n".join(list(cells)[:_MAX_CELLS])


def detect(file: BinaryIO) -> tuple[list[str], bool]:
    """List a file's possible code pages, likeliest first, and say whether the first is sure."""
    sample = _sample(file)
    texts = {}
    for page in ("cp1252", "cp1250", "cp1251", *_EVERYDAY):
        with suppress(UnicodeError):
            texts[page] = sample.decode(page)
    scores = {page: _score(text, page) for page, text in texts.items()}
    western = scores.pop("cp1252", 0)
    central = scores.pop("cp1250", 0)
    latin = texts.get("cp1252", "")
    one_language = bool(latin) and _in_one_alphabet(latin, _WESTERN)
    if (
        central > _SOUND
        and texts["cp1250"] != latin
        and _in_one_alphabet(texts["cp1250"], _CENTRAL)
    ):
        signs = central > western and (not latin or _SIGN_FOR_LETTER.search(latin))
        if signs or (not one_language and len(_MISPLACED_ACCENT.findall(latin)) > 1):
            return ["cp1250", "cp1252"], False
        if not one_language or _MISPLACED_ACCENT.search(latin):
            return ["cp1252", "cp1250"], False
    ranked = sorted(scores, key=lambda page: -scores[page])
    best = scores[ranked[0]] if ranked else 0
    if western >= _SOUND:
        unrivalled = best < western or set(_foreign(latin)) <= set("µ°")  # as in µm and °C
        return ["cp1252", *ranked], unrivalled and not _MISPLACED_ACCENT.search(latin)
    runs = re.findall(r"[^\x00-\x7f]{2,}", sample.decode("cp1252", "replace"))
    initials = one_language and all(len(run) < 3 and run.isalpha() for run in runs)  # as in Ä-1
    if western >= best > 0 or (initials and scores.get("cp932", 0) < 1):
        return ["cp1252", *ranked], False
    if best >= _PLAUSIBLE:
        return _settle(ranked, scores, texts)
    if western < 0.5 and any(len(run) > 3 for run in runs):
        from charset_normalizer import from_bytes

        match = from_bytes(sample).best()
        if match and _share(str(match), _is_latin) < 0.5:
            return [match.encoding, *ranked], False
    return ["cp1252", *ranked], False


def _settle(
    ranked: list[str], scores: dict[str, float], texts: dict[str, str]
) -> tuple[list[str], bool]:
    """Choose among the code pages of other scripts than Latin."""
    letters = _foreign(texts[ranked[0]].lower())
    # Greek, Hebrew and KOI8 pass for Cyrillic, but don't have its usual letters.
    unusual = ranked[0] == "cp1251" and sum(c in "оеаинтсрвлк" for c in letters) <= len(letters) / 2
    if unusual and scores.get("cp932") == 1:
        return ["cp932", "cp1251"], False
    if scores.get("cp949") == 1 and len(set(_foreign(texts["cp949"]))) >= 6:
        # Korean passes for Chinese, but Chinese doesn't keep to the bytes of Hangul for long.
        return ["cp949", *(page for page in ranked if page != "cp949")], len(set(letters)) >= 15
    lead = scores[ranked[0]] - max((scores[page] for page in ranked[1:]), default=0)
    sure = scores[ranked[0]] >= _SOUND and lead >= _CLEAR_LEAD and len(set(letters)) >= 3
    return ranked, sure and not unusual
