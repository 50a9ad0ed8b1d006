"""The compiled core of the SPD reader, which splits rows into names and numbers.

Five years are 100 GB of padded text, in tables of a thousand rows. A general CSV reader needs them copied into one
piece, and its names trimmed and coded afterwards, which together take several times as long as inflating them.

Positions are unsigned, which spares numba's test for a negative index.
"""

from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba import njit, types

from tpm_pipeline.contracts.compiling import cached_if_possible, intrinsic, lowest_bit

uint64: Any = numba.uint64
_COMMA, _SPACE, _MINUS, _POINT, _ZERO, _RETURN, _NEWLINE, _DATA = b", -.0\r\nD"
# A float holds any number of so few digits, and these powers, exactly. So their quotient is correctly rounded.
_MOST_DIGITS = 15
_POWERS_OF_TEN = np.array([float(10**power) for power in range(_MOST_DIGITS + 1)])
_GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)  # multiplying by it mixes a number's bits into the highest
_SPACES = np.uint64(int.from_bytes(b" " * 8))
_WORD, _STRETCH = 8, 64  # characters that are loaded together, and that are searched together


# Numba has no way to say these two things, so they are written for LLVM, which suits them to the processor.


def _load(context: Any, builder: Any, signature: Any, arguments: Any, kind: Any) -> Any:
    """What is at a position (the second argument) in an array of characters (the first), however it is aligned."""
    text = context.make_array(signature.args[0])(context, builder, arguments[0])
    address = builder.bitcast(builder.gep(text.data, [arguments[1]]), kind.as_pointer())
    return builder.load(address, align=1)


@intrinsic
def _word_at(typing: Any, text: Any, position: Any) -> Any:
    """Eight characters as one number, in which the first is the lowest byte on any machine that numba supports."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _load(context, builder, signature, arguments, ir.IntType(64))

    return types.uint64(text, types.uint64), generate


@intrinsic
def _matches_at(typing: Any, text: Any, position: Any, character: Any) -> Any:
    """A bit for each of 64 characters, which is set where it is the given one."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        stretch = ir.VectorType(ir.IntType(8), _STRETCH)
        first = builder.insert_element(stretch(None), arguments[2], ir.IntType(32)(0))
        repeated = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), _STRETCH)(None))
        equal = builder.icmp_unsigned("==", _load(context, builder, signature, arguments, stretch), repeated)
        return builder.bitcast(equal, ir.IntType(64))

    return types.uint64(text, types.uint64, types.uint8), generate


@njit(inline="always")
def _matches(text: np.ndarray, start: int, end: int, character: int) -> int:
    """A bit for each of up to 64 characters from `start`. Nothing beyond the array is touched."""
    bits = uint64(0)
    if start + uint64(_STRETCH) <= uint64(len(text)):
        bits = _matches_at(text, start, character)
        if end - start < uint64(_STRETCH):
            bits &= (uint64(1) << (end - start)) - uint64(1)
    else:
        for i in range(end - start):
            bits |= uint64(text[start + i] == character) << i
    return bits


@njit(inline="always")
def _find_starts(text: np.ndarray, start: int, end: int, separator: int, starts: np.ndarray) -> int:
    """Count the pieces between separators, and note where as many of them start as `starts` has room for."""
    one = uint64(1)
    starts[0], count = start, one
    while start < end:
        bits = _matches(text, start, end, separator)
        while bits:
            if count < uint64(len(starts)):
                starts[count] = start + lowest_bit(bits) + one
            count += one
            bits &= bits - one
        start += uint64(_STRETCH)
    return count


@cached_if_possible(nogil=True, _nrt=False)
def find_rows(text: np.ndarray, starts: np.ndarray) -> int:
    """Count the rows, and note where as many of them start as `starts` has room for."""
    return _find_starts(text, uint64(0), uint64(len(text)), _NEWLINE, starts)


@cached_if_possible(nogil=True, _nrt=False)
def find_runs(text: np.ndarray, starts: np.ndarray, first_rows: np.ndarray) -> int:
    """Count the runs of data rows and the other rows, and note the first row of each."""
    count, last_letter = 0, 0
    for row in range(len(starts)):
        letter = text[uint64(starts[row])]
        if letter != _DATA or last_letter != _DATA:
            first_rows[count] = row
            count += 1
        last_letter = letter
    return count


class Names(NamedTuple):
    """The distinct cells of text that have been met, numbered from 0."""

    used: np.ndarray
    """Its one item is how many there are."""
    text: np.ndarray
    """Their characters as they were written, each name followed by a newline."""
    start: np.ndarray
    """Where each starts in `text`, and then where the next will."""
    slots: np.ndarray
    """A hash table of their numbers, with -1 in a free slot. Its size is a power of 2."""


def no_names(most_names: int, most_characters: int) -> Names:
    slots = 1 << (2 * most_names).bit_length()
    return Names(
        used=np.zeros(1, np.uint32),
        text=np.empty(most_characters, np.uint8),
        start=np.zeros(most_names + 1, np.uint32),
        slots=np.full(slots, -1, np.int32),
    )


@njit(inline="always")
def _part_at(text: np.ndarray, start: int, length: int) -> int:
    """The first eight characters, or fewer, of a name of this length. The array must go on past the name."""
    word = _word_at(text, start)
    return word if length >= uint64(_WORD) else word & ((uint64(1) << (length * uint64(8))) - uint64(1))


@njit(inline="always")
def _is_name(names: Names, number: int, text: np.ndarray, start: int, length: int) -> bool:
    first = uint64(names.start[number])
    if uint64(names.start[number + uint64(1)]) - first != length + uint64(1):
        return False
    differences, i = uint64(0), uint64(0)
    while i < length:
        differences |= _part_at(names.text, first + i, length - i) ^ _part_at(text, start + i, length - i)
        i += uint64(_WORD)
    return differences == 0


@njit(inline="always")
def _number_of_name(names: Names, text: np.ndarray, start: int, end: int) -> int:
    """The number of a cell's text, which is added if it is new; or -1 if there is no room for it."""
    length, hashed, i = end - start, uint64(0), uint64(0)
    while i < length:
        hashed = (hashed ^ _part_at(text, start + i, length - i)) * _GOLDEN_RATIO
        hashed ^= hashed >> uint64(32)
        i += uint64(_WORD)
    last_slot = uint64(len(names.slots) - 1)
    slot = (hashed * _GOLDEN_RATIO >> uint64(32)) & last_slot
    while names.slots[slot] >= 0:
        if _is_name(names, uint64(names.slots[slot]), text, start, length):
            return names.slots[slot]
        slot = (slot + uint64(1)) & last_slot

    number: Any = np.int32(names.used[0])
    first = uint64(names.start[number])
    if number + 1 >= len(names.start) or first + length + uint64(_WORD) >= uint64(len(names.text)):
        return -1
    for j in range(length):
        names.text[first + j] = text[start + j]
    names.text[first + length] = _NEWLINE
    names.start[number + 1] = first + length + uint64(1)
    names.slots[slot] = number
    names.used[0] += 1
    return number


@njit(inline="always")
def _plain_number(text: np.ndarray, start: int, end: int, whole: bool) -> float:
    """A number such as -12.5, perhaps padded. Anything else is NaN, and is left for Python to judge."""
    one = uint64(1)
    while start + uint64(_WORD) < end and _word_at(text, start) == _SPACES:
        start += uint64(_WORD)
    start += lowest_bit(_word_at(text, start) ^ _SPACES) >> uint64(3)  # the padding that is left
    while start < end and (text[end - one] == _SPACE or text[end - one] == _RETURN):
        end -= one
    negative = start < end and text[start] == _MINUS
    if negative:
        start += one
    value, digits, digits_before_point = 0, 0, -1
    for i in range(start, end):
        if _ZERO <= text[i] <= _ZERO + 9:
            value = value * 10 + (text[i] - _ZERO)
            digits += 1
        elif text[i] == _POINT and digits_before_point < 0 and not whole:
            digits_before_point = digits
        else:
            return np.nan
    if not 0 < digits <= _MOST_DIGITS:
        return np.nan
    size = value / _POWERS_OF_TEN[uint64(digits - digits_before_point if digits_before_point >= 0 else 0)]
    return -size if negative else size


class Wanted(NamedTuple):
    """Which of a table's cells are read."""

    width: int
    name_places: np.ndarray
    number_places: np.ndarray
    is_whole: np.ndarray
    """A flag for each number."""
    cell_starts: np.ndarray
    """Working space, with room for one more than the width."""


@cached_if_possible(nogil=True, _nrt=False, error_model="numpy")
def split_rows(
    text: np.ndarray, starts: np.ndarray, wanted: Wanted, names: Names, codes: np.ndarray, numbers: np.ndarray
) -> int:
    """Fill `codes` and `numbers`, which are by column and row, and return how many rows were filled.

    It stops at a row that has the wrong number of cells, or a name for which there is no room. `text` must go
    on for eight characters after the last row, as a member's does with its END OF REPORT.
    """
    one, cell_starts = uint64(1), wanted.cell_starts
    for row in range(len(starts) - 1):
        next_row = uint64(starts[row + 1])
        if _find_starts(text, uint64(starts[row]), next_row - one, _COMMA, cell_starts) != wanted.width:
            return row
        cell_starts[wanted.width] = next_row
        for column in range(len(wanted.name_places)):
            place = wanted.name_places[column]
            number = _number_of_name(names, text, cell_starts[place], cell_starts[place + one] - one)
            if number < 0:
                return row
            codes[column, row] = number
        for column in range(len(wanted.number_places)):
            place = wanted.number_places[column]
            start, end = cell_starts[place], cell_starts[place + one] - one
            numbers[column, row] = _plain_number(text, start, end, wanted.is_whole[column])
    return len(starts) - 1
