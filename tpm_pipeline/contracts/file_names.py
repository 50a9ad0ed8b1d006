"""Names from outside, such as those of blobs and periods, are checked before they become paths."""

import re

_FORBIDDEN = re.compile(r'[\\:*?"<>|]')
_DEVICE = re.compile(r"(CON|PRN|AUX|NUL|CONIN\$|CONOUT\$|(COM|LPT)[0-9¹²³]) *(\..*)?", re.IGNORECASE)


def is_safe(name: str) -> bool:
    """Whether it names a file below a folder, on Windows as elsewhere."""
    return (
        name.isprintable()
        and not _FORBIDDEN.search(name)
        and all(
            part
            and len(part.encode()) <= 255
            and not part.endswith((".", " "))
            and not _DEVICE.fullmatch(part)
            for part in name.split("/")
        )
    )
