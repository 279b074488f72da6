#!/usr/bin/env python3
"""Prints the installed package's API, in the lines that api/python.txt has.

The names and defaults come from the module, and the types from its stubs and dataclasses. Each keyword, each field
and each member of a union has a line of its own, so that another can be added.
"""

import ast
import dataclasses
import inspect
from collections.abc import Callable, Iterator
from pathlib import Path

import stepwell

PROTOCOLS = ("__bytes__", "__contains__", "__enter__", "__exit__", "__iter__", "__lt__", "__next__", "__reduce__")


def function_lines(name: str, function: Callable[..., object]) -> Iterator[str]:
    parameters = [it for it in inspect.signature(function).parameters.values() if it.name not in ("self", "$self")]
    yield f"{name}({', '.join(str(it) for it in parameters if it.kind != it.KEYWORD_ONLY)})"
    yield from (f"{name}: keyword {it}" for it in parameters if it.kind == it.KEYWORD_ONLY)


def class_lines(name: str, class_: type) -> Iterator[str]:
    yield f"{name}: class"
    for base in class_.__mro__[1:-1]:
        yield f"{name}: extends {base.__module__}.{base.__name__}"
    if dataclasses.is_dataclass(class_):
        yield from (f"{name}.{field.name}" for field in dataclasses.fields(class_))
        return
    if class_.__text_signature__:
        yield from function_lines(name, class_)
    for member_name, member in vars(class_).items():
        if member_name in PROTOCOLS:
            yield f"{name}.{member_name}"
        elif not member_name.startswith("_"):
            yield from lines_of(f"{name}.{member_name}", member)


def lines_of(name: str, member: object) -> Iterator[str]:
    if isinstance(member, type):
        yield from class_lines(name, member)
    elif callable(member):
        yield from function_lines(name, member)
    else:
        yield name


def alternatives(annotation: ast.expr) -> Iterator[str]:
    match annotation:
        case ast.BinOp(left, ast.BitOr(), right):
            yield from alternatives(left)
            yield from alternatives(right)
        case ast.Subscript(ast.Name("Literal"), ast.Tuple(values)):
            yield from (f"Literal[{ast.unparse(value)}]" for value in values)
        case _:
            yield ast.unparse(annotation)


def type_lines(scope: str, statements: list[ast.stmt]) -> Iterator[str]:
    for statement in statements:
        match statement:
            case ast.ClassDef(name=name, body=body):
                yield from type_lines(f"{scope}.{name}", body)
            case ast.AnnAssign(ast.Name(name), ast.Name("TypeAlias"), ast.expr() as meaning):
                yield from (f"{scope}.{name}: stands for {it}" for it in alternatives(meaning))
            case ast.AnnAssign(ast.Name(name), annotation):
                yield from (f"{scope}.{name}: is {it}" for it in alternatives(annotation))
            case ast.FunctionDef(name=name, args=parameters, returns=ast.expr() as result):
                yield from (f"{scope}.{name}: returns {it}" for it in alternatives(result))
                for node in ast.walk(parameters):
                    if isinstance(node, ast.arg) and node.annotation and not node.arg.startswith("_"):
                        yield from (f"{scope}.{name}: takes {node.arg}: {it}" for it in alternatives(node.annotation))


def main() -> None:
    lines = {line for name in stepwell.__all__ for line in lines_of(f"stepwell.{name}", getattr(stepwell, name))}
    for file in ("_native.pyi", "_reports.py"):
        source = Path(stepwell.__file__).with_name(file).read_text()
        lines.update(type_lines("stepwell", ast.parse(source).body))
    print(*sorted(lines), sep="\n")


if __name__ == "__main__":
    main()
