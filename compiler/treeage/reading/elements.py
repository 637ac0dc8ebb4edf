"""XML elements and preferences that remember what was read of them, so that the account can list the rest."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import overload
from xml.etree.ElementTree import Element

_ITSELF, _TEXT = "<element>", "<text>"  # in place of an attribute's name, which cannot hold a `<`


def local_name(name: str) -> str:
    """A tag or attribute without its XML namespace."""
    return name.rpartition("}")[2]


class XmlElement:
    """An element of a `.trex` file. What is asked for by name counts as read, so ask only for what you carry over."""

    def __init__(self, element: Element, read: set[tuple[Element, str]] | None = None) -> None:
        self._element = element
        self._read = set() if read is None else read  # shared by all the elements of a file

    @property
    def tag(self) -> str:
        """The element's name."""
        return local_name(self._element.tag)

    @property
    def id(self) -> str:
        """The `xmi:id` by which other elements refer to it."""
        return next((value for name, value in self._element.attrib.items() if local_name(name) == "id"), "")

    @property
    def text(self) -> str:
        """The text between its tags."""
        self._record(_TEXT)
        return self._element.text or ""

    @overload
    def get(self, attribute: str) -> str | None: ...

    @overload
    def get(self, attribute: str, default: str) -> str: ...

    def get(self, attribute: str, default: str | None = None) -> str | None:
        """An attribute's value."""
        self._record(attribute)
        return self._element.get(attribute, default)

    def findall(self, path: str) -> list[XmlElement]:
        """The elements at an ElementTree path, such as the children with one tag."""
        found = self._element.findall(path)
        self._read.update((element, _ITSELF) for element in found)
        return [XmlElement(element, self._read) for element in found]

    def find(self, path: str) -> XmlElement | None:
        """The first element at a path. Any others stay unread."""
        found = self._element.find(path)
        if found is None:
            return None
        self._read.add((found, _ITSELF))
        return XmlElement(found, self._read)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, XmlElement) and other._element is self._element

    def __hash__(self) -> int:
        return hash(self._element)

    def __iter__(self) -> Iterator[XmlElement]:
        """The children. Each stays unread until something is asked of it."""
        return (XmlElement(child, self._read) for child in self._element)

    @property
    def attribute_names(self) -> list[str]:
        """The names of its attributes. None of them counts as read."""
        return list(self._element.attrib)

    def peek(self, attribute: str) -> str:
        """An attribute's value, or "", without counting it as read."""
        return self._element.get(attribute, "")

    @property
    def was_read(self) -> bool:
        """Whether the element was found by name, or anything was asked of it."""
        return (self._element, _ITSELF) in self._read

    def unread_attributes(self) -> list[str]:
        """The attributes that hold something and were never asked for. Text between the tags is called "text"."""
        values = {**self._element.attrib, _TEXT: self._element.text or ""}
        unread = [name for name, value in values.items() if value.strip() and (self._element, name) not in self._read]
        if _TEXT not in unread and any((child.tail or "").strip() for child in self._element):
            unread.append(_TEXT)
        return ["text" if name == _TEXT else name for name in unread]

    def _record(self, part: str) -> None:
        self._read.update([(self._element, _ITSELF), (self._element, part)])


class PreferenceValues(Mapping[str, str]):
    """The tree's preferences by name. One that is looked up counts as read."""

    def __init__(self, values: Mapping[str, str]) -> None:
        self._values, self._read = values, set[str]()

    def __getitem__(self, name: str) -> str:
        self._read.add(name)
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def peek(self, name: str) -> str:
        """A preference's value, or "", without counting it as read."""
        return self._values.get(name, "")

    def unread(self) -> dict[str, str]:
        """The preferences that were never looked up."""
        return {name: value for name, value in self._values.items() if name not in self._read}
