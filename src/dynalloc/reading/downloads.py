"""Downloads of prices, which give each entity several columns: open, high, low, close, volume and more."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import pandas as pd

from ..model.inputs import Array
from .dates import plain, spells
from .fields import close_of_bar, last_of_quotes, volumes
from .numbers import is_missing, roughly
from .source import Columns, Names, Source, listing

UNIT = re.compile(r"[(\[]?(in )?(|[-%$€£¥]|percent|pct|decimal|fraction|units?|usd|eur|gbp|chf)[)\]]?")
CLOSE = r"close( last| price)?|closing price|schluss(kurs)?|dernier|cloture"
_CLOSE = CLOSE + plain("|cierre|ultimo|chiusura|fechamento|slot(koers)?|zamkniecie|zuletzt|закрытие|收盘价?|終値|종가")
_ADJUSTED = r"adj(usted)?( ?close)?|close adj(usted)?"
_PRICE = r"(last )?price|last"
# A price or a close outranks these.
_LESSER = r"last (trade|sale)|(trd)?prc|(letzter )?kurs|letzter|settle(ment)?|nav|price close"
_OTHER = r"(adj )?(open|high|low|[vw]ol(ume|umen)?|eroffnung|hoch|tief)( price)?"
_BESIDE = (  # what stands beside a price, and is no entity
    r"(bid|ask|offer|mid)( price| size)?|(geld|brief)(kurs)?|vwap|change|(total )?[vw]ol(ume|umen)?|acvol uns|turnover"
    r"|umsatz|stuck|open interest|(cur )?(market|mkt) caps?|(total )?net assets|shares outstanding|shrout|eqy sh out"
    r"|p ?e ratio"
)
_QUOTE = (
    r"(px_|tr\.)?(bid|ask|offer|geld|brief|achat|vente|compra|venta|venda|denaro|lettera|bied|laat|kupno|sprzedaz)"
    r"[ _]?(price|kurs|koers)?"
)
_KNOWN = "|".join([_ADJUSTED, _CLOSE, _PRICE, _OTHER, _BESIDE, _LESSER])
_QUALIFIED = r"(?!prev|bid|ask|offer|mid)[a-z]+ "  # as in "Market Close", which a plain "Close" outranks
_RANKED = [
    _LESSER,
    *(f"{start}({name})" for name in (_PRICE, _CLOSE, _ADJUSTED) for start in (_QUALIFIED, "")),
]
_PUNCTUATION = " _.:|,/'\"()[]-"
_MOST_FIELDS = 16

Groups = dict[str, Names]  # for each entity, the field in each of its columns


def download(rows: pd.DataFrame, numeric: Columns, source: Source, body: pd.DataFrame | None = None) -> Names | None:
    """If the header is that of a price download, the column to read for each entity, and its name.

    `rows` name the `numeric` columns. Where the fields' names are unknown, the numbers in `body`, oldest first, may
    show which is the close.
    """
    stem = re.sub(r"(?i)\.(csv|tsv|txt|xlsx?)$", "", source.path.stem)
    held = set(numeric)
    start = numeric[0]
    while body is not None and start - 1 in body and all(map(is_missing, body[start - 1])):  # a failed download
        start -= 1
    header = [{j: title for j, title in row.items() if j >= start or _known(title)} for _, row in rows.iterrows()]
    stacked = list(_stacked(header))
    single = [{stem: row} for row in reversed(header)]
    for groups in [*stacked, *_joined(header[-1], stem), *single]:
        fields = {j: _words(field) for group in groups.values() for j, field in group.items()}
        if _is_download(fields, held) and (closes := _by_name(groups, held, source)):
            return _noted(closes, groups, source)
    if body is None:
        return None
    for groups in [*stacked, *_cut(header[-1]), single[0]]:
        if closes := _by_numbers(groups, body, held, source):
            return _noted(closes, groups, source)
    if len(numeric) > 2 and not source.columns:
        _doubt_fields(roughly(body.iloc[-250:][numeric]), rows.iloc[-1][numeric], source)
    return None


def _stacked(header: list[Names]) -> Iterator[Groups]:
    """Entities over fields, or fields over entities. A merged cell holds its text in its first column."""
    if len(header) == 2:
        top, bottom = header
        upper = ""
        pairs = {}
        for j, title in top.items():
            upper = title or upper
            if upper and bottom.get(j):
                pairs[j] = upper, bottom[j]
        if len({upper for upper, _ in pairs.values()}) > 1 or (pairs and all(map(top.get, pairs))):
            yield _grouped(pairs)
        yield _grouped({j: (lower, upper) for j, (upper, lower) in pairs.items()})


def _joined(titles: Names, stem: str) -> Iterator[Groups]:
    """Known fields joined to the entities' names, as in Close_Oak or OAK.Close. Any other name is an entity's."""
    bare = {j: (stem, title) for j, title in titles.items() if _known(title)}
    for leads in (True, False):
        pairs = {}
        for j in titles.keys() - bare.keys():
            options = [parts[::-1] if leads else parts for parts in _cuts(titles[j])]
            if known := [(name, field) for name, field in options if _known(field) and not re.search(r"\d", field)]:
                pairs[j] = min(known, key=lambda pair: len(pair[0]))
        groups = {name: group for name, group in _grouped(pairs).items() if len(group) > 1}
        if not any(_rank(field) for group in groups.values() for field in group.values()):
            continue
        rest = {j: title for j, title in titles.items() if title and not any(name in title for name in groups)}
        if len(groups) == 1 and (not leads or UNIT.fullmatch(plain(*groups))) and not bare:
            yield {stem: next(iter(groups.values()))}
        else:
            lone = {j: pairs[j] for j in pairs if _rank(pairs[j][1])}
            yield _grouped({j: (title, "close") for j, title in rest.items()} | lone | bare) | groups


def _cut(titles: Names) -> Iterator[Groups]:
    """The names cut in two where both parts recur most, with the entity first and then with the field first."""
    cuts = {j: found for j, title in titles.items() if (found := _cuts(title))}
    heads, tails = (Counter(cut[side] for found in cuts.values() for cut in found) for side in (0, 1))
    best = {j: max(found, key=lambda cut: (heads[cut[0]] - 1) * (tails[cut[1]] - 1)) for j, found in cuts.items()}
    sure = [cut for cut in best.values() if heads[cut[0]] > 1 < tails[cut[1]]]
    if 2 * len(sure) > len(titles):
        parts = {part for cut in sure for part in cut}
        best |= {j: max(cuts[j], key=lambda cut: len(parts & {*cut})) for j in best if not parts >= {*best[j]}}
        yield _grouped(best)
        yield _grouped({j: (tail, head) for j, (head, tail) in best.items()})
    elif len(cuts) == len(titles):  # one entity, whose name ends or starts each title. PX is a terminal's prefix.
        ending = _grouped({j: found[-1][::-1] for j, found in cuts.items()})
        starting = _grouped({j: found[0] for j, found in cuts.items()})
        yield from (groups for groups in (ending, starting) if len(groups) == 1 and "PX" not in groups)


@lru_cache(maxsize=1 << 12)
def _cuts(title: str) -> list[tuple[str, str]]:
    """Each way to cut a name in two: at punctuation, and then where the case of its letters changes."""
    title = title.strip(_PUNCTUATION)
    kinds = "".join(
        " " if c in _PUNCTUATION else "A" if c.isupper() else "a" if c.islower() else "x" if c.isalpha() else "0"
        for c in title
    )
    gaps = [*re.finditer(" +", kinds), *re.finditer("(?<=[ax])(?=[A0])|(?<=[A0])(?=Aa|x)", kinds)]
    return [(title[: gap.start()], title[gap.end() :]) for gap in gaps]


def _grouped(pairs: dict[int, tuple[str, str]]) -> Groups:
    """Each entity's fields, from each column's entity and field."""
    groups: Groups = defaultdict(dict)
    for j, (name, field) in sorted(pairs.items()):
        groups[name][j] = field
    return groups


@lru_cache(maxsize=1 << 12)
def _words(field: str) -> str:
    """The field's name in plain words, without a terminal's prefix."""
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", field)
    return " ".join(re.findall(r"[^\W\d_]+", plain(spaced))).removeprefix("px ")


def _known(field: str) -> bool:
    """Whether a download might call a field so. A title that ends in a digit is more likely to hold a ticker."""
    return spells(_words(field), _KNOWN) and not field[-1].isdigit()


def _rank(field: str) -> int:
    """How well the field serves as the entity's price: 0 if it does not."""
    words = _words(field)
    ranks = [i for i, pattern in enumerate(_RANKED, 1) if re.fullmatch(pattern, words)]
    return 0 if re.fullmatch(_OTHER, words) else max(ranks, default=0)


def _is_download(fields: Names, numeric: set[int]) -> bool:
    """Entities may be called "Low" or "High Yield" too, so one known word is not enough."""

    def having(*patterns: str) -> set[int]:
        return {j for j, field in fields.items() if re.fullmatch("|".join(patterns), field)}

    closes = having(_ADJUSTED, _CLOSE) & numeric
    bars = having(f"([a-z]+ )?{_OTHER}")
    prices = having(_PRICE, _LESSER) & numeric | closes
    beside = having(_BESIDE)
    quotes = prices and beside and len(prices) + 2 * len(beside) >= len(numeric)
    return bool(having(_ADJUSTED, CLOSE) >= numeric or (bars and closes) or len(bars) > 2 or quotes)


def _by_name(groups: Groups, numeric: set[int], source: Source) -> Names:
    """The column whose field's name serves best as a price, for each entity that has one."""
    closes: Names = {}
    for name, group in groups.items():
        ranks = {j: _rank(group[j]) for j in group if j in numeric}
        best = [j for j in ranks if ranks[j] == max(ranks.values()) > 0]
        if len(best) > 1 and ranks[best[0]] > 2 and source.prices:  # from a plain "Price" up
            places = listing(j + 1 for j in best)
            raise source.error(f"columns {places} are all closing prices. Put each entity's name above its own.")
        closes |= dict.fromkeys(best[:1], name)
    return closes


def _by_numbers(groups: Groups, body: pd.DataFrame, numeric: set[int], source: Source) -> Names:
    """The field that is the close of one of the first entities, for all of them."""
    full = [group for group in groups.values() if 2 <= len(numeric & {*group}) <= _MOST_FIELDS]
    for group in full[:3] if 2 * len(full) >= len(groups) else ():
        columns = sorted(numeric & {*group})
        values = roughly(body.iloc[-1000:][columns])
        at = close_of_bar(values)
        if at is None:
            at = last_of_quotes(values, [spells(group[j], _QUOTE) for j in columns])
        if at is None:
            continue
        field = group[columns[at]]
        closes = {j: name for name, own in groups.items() for j in own if own[j] == field and j in numeric}
        if len(closes) >= len(full):
            source.note(
                f"the numbers look like open, high, low and close, or like quotes or volumes, so only {field!r} is "
                "read. If each column is an entity, list them in columns=."
            )
            return closes
    return {}


def _doubt_fields(values: Array, titles: pd.Series, source: Source) -> None:
    """Note the signs of a download whose names follow no pattern: a bar near the first columns, or a volume."""
    for first in values.T[:2]:
        near = sorted(np.nan_to_num(np.abs(values.T - first), nan=1e99).sum(axis=1).argsort()[:5])
        if close_of_bar(values[:, near]) is not None:
            names = listing(titles.iloc[near])
            source.note(f"among {names} seem to be one entity's open, high, low and close. Choose with columns=.")
            return
    for title in titles[volumes(values, 100)]:
        source.note(f"{title!r} jumps back and forth as a volume does. If it is one, choose the prices with columns=.")


def _noted(closes: Names, groups: Groups, source: Source) -> Names:
    """The `closes` in the file's order, with a note of the entities that have none."""
    failed = [name for name in groups if name not in closes.values()]
    if failed and not source.columns:
        source.note(f"left out {listing(failed, 30)}: there are no closing prices, as when a download fails.")
    return dict(sorted(closes.items()))
