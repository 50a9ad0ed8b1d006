from .subject import Subject


def names(subject: Subject) -> set[str]:
    return set()


def customers(subject: Subject) -> set[str]:
    return set()


def explain(subject: Subject) -> None:
    pass
