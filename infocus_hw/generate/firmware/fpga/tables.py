"""A ROM whose words have named fields, which becomes a Verilog module of its own."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from operator import and_, or_
from typing import NamedTuple

# Yosys takes half a minute over so many `initial` statements, and reads a file at once. But a file can go missing.
MOST_INLINE = 32_768


def width_for(largest: int) -> int:
    return max(int(largest).bit_length(), 1)


class TableField(NamedTuple):
    """`radix` is Verilog's letter for how the values are written."""

    name: str
    bits: int
    values: Sequence[int]
    text: str
    radix: str = "d"

    def literal(self, value: int) -> str:
        return f"{self.bits}'d{value}" if self.radix == "d" else f"{self.bits}'h{value:0{(self.bits + 3) // 4}X}"


@dataclass(frozen=True)
class RomTable:
    """`titles` are comments, by the address that they stand before. One that is `in_logic` takes no block RAM."""

    name: str
    about: str
    fields: Sequence[TableField]
    titles: Mapping[int, str] = field(default_factory=dict)
    in_logic: bool = False

    @property
    def depth(self) -> int:
        return len(self.fields[0].values)

    @property
    def width(self) -> int:
        return sum(each.bits for each in self.fields)

    @property
    def address_bits(self) -> int:
        return width_for(self.depth - 1)

    @property
    def bits(self) -> dict[str, int]:
        return {each.name: each.bits for each in self.fields}

    @property
    def changing_bits(self) -> int:
        """A synthesiser stores only those bits of a word that are not the same in all."""
        return sum((reduce(or_, each.values) ^ reduce(and_, each.values)).bit_count() for each in self.fields)

    @property
    def file(self) -> str | None:
        """Where the words are, if they are too many for the module itself."""
        return f"tables/infocus_{self.name}.hex" if self.depth > MOST_INLINE else None

    def literals(self) -> Iterator[str]:
        words = map(", ".join, zip(*(map(each.literal, each.values) for each in self.fields), strict=True))
        return words if len(self.fields) == 1 else (f"{{{word}}}" for word in words)

    def file_text(self) -> str:
        words = [0] * self.depth
        for each in self.fields:
            words = [word << each.bits | value for word, value in zip(words, each.values, strict=True)]
        return "".join(f"{word:0{(self.width + 3) // 4}X}\n" for word in words)
