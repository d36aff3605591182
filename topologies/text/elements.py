"""XML as a tree whose elements know their place. Entities are refused, never expanded."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count
from xml.parsers import expat

from ..errors import InputError
from .documents import check_extent


@dataclass(slots=True)
class Element:
    """`tag` is without its namespace prefix."""

    tag: str
    attributes: dict[str, str]
    place: str
    children: list["Element"] = field(default_factory=list)
    pieces: list[str] = field(default_factory=list)

    @property
    def text(self) -> str:
        return "".join(self.pieces).strip()

    def each(self, *trail: str) -> list["Element"]:
        """The elements reached by these tags, one level for each."""
        found = [self]
        for tag in trail:
            found = [child for parent in found for child in parent.children if child.tag == tag]
        return found

    def text_at(self, *trail: str) -> str | None:
        return next((element.text for element in self.each(*trail)), None)

    def within(self, tag: str) -> Iterator["Element"]:
        """The elements with this tag, at any depth."""
        for child in self.children:
            if child.tag == tag:
                yield child
            yield from child.within(tag)


def parse_xml(text: str, source: str) -> Element:
    check_extent(source, 0, text.count("<") - text.count("</"))
    parser = expat.ParserCreate()
    parser.buffer_text = True
    opened = [Element("", {}, source)]
    counter = count(1)
    body = text.lstrip()
    skipped = text.count("\n", 0, len(text) - len(body))

    def place() -> str:
        return f"{source}, line {parser.CurrentLineNumber + skipped}"

    def start(tag: str, attributes: dict[str, str]) -> None:
        element = Element(tag.rpartition(":")[2], attributes, place())
        check_extent(element.place, len(opened), next(counter))
        if element.tag.lower() == "html" and len(opened) == 1:
            raise InputError(f"{source}: this is an HTML page; download the raw file instead")
        opened[-1].children.append(element)
        opened.append(element)

    def refuse_entity(*_: object) -> None:
        raise InputError(f"{place()}: XML entities are not allowed; write their text in place")

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: opened.pop()
    parser.CharacterDataHandler = lambda piece: opened[-1].pieces.append(piece)
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse_entity
    try:
        parser.Parse(body, True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise InputError(
            f"{source}, line {error.lineno + skipped}: not valid XML: {cause}"
        ) from None
    return opened[0].children[0]
