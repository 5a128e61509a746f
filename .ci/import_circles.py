"""Fail if a module of the workspace imports, directly or not, one that imports it.

Usage, from the repository's root: python3 .ci/import_circles.py [CRATE ...]

A module and its own descendants may import each other. Any other import counts between the two siblings that
contain its ends, so `a::x` importing `b::y` while `b::z` imports `a::w` is a circle between `a` and `b`. A name
that is re-exported counts as an import of the module that defines it. Items under `#[cfg(test)]` are left out.
"""

import re
import sys
import tomllib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

TOKEN = re.compile(
    r"""(?P<skip> //[^\n]* | [bc]?r(?P<hashes>\#*)".*?"(?P=hashes) | [bc]?"(?:\\.|[^"\\])*"
                | b?'(?:\\.[^']*|[^'\\])' | '\w+ )
      | /\* | :: | \.\. | (?:r\#)?\w+ | \S""",
    re.VERBOSE | re.DOTALL,
)
COMMENT_MARK = re.compile(r"/\*|\*/")
DEFINING = {"struct", "enum", "union", "trait", "type", "fn", "const", "static"}
NESTING = {"(": 1, "[": 1, "{": 1, ")": -1, "]": -1, "}": -1}

Segments = tuple[str, ...]


class Token(NamedTuple):
    """A word or a mark of Rust source."""

    text: str
    line: int


class Import(NamedTuple):
    """A path as it is written, in a `use` or inline."""

    file: Path
    line: int
    path: Segments


@dataclass(eq=False)
class Module:
    """A Rust module: the names in its scope and the paths that it mentions."""

    name: str
    parent: "Module | None"
    folder: Path  # Where its children's files are.
    children: dict[str, "Module"] = field(default_factory=dict)
    defined: set[str] = field(default_factory=set)
    aliases: dict[str, Segments] = field(default_factory=dict)
    globs: list[Segments] = field(default_factory=list)
    uses: list[Import] = field(default_factory=list)
    inline_paths: list[Import] = field(default_factory=list)

    def lineage(self) -> list["Module"]:
        """The modules from the crate's root down to this one."""
        return [*(self.parent.lineage() if self.parent else []), self]

    def subtree(self) -> Iterator["Module"]:
        """This module and all its descendants."""
        yield self
        for child in self.children.values():
            yield from child.subtree()

    def __str__(self) -> str:
        return "::".join(module.name for module in self.lineage())


# For each importer and each sibling that it imports, the imports that join them.
Graph = dict[Module, dict[Module, set[Import]]]


def tokenise(source: str) -> list[Token]:
    """The tokens of `source`, without comments, literals of text, or lifetimes."""
    tokens = []
    position, counted, line = 0, 0, 1
    while match := TOKEN.search(source, position):
        line += source.count("\n", counted, match.start())
        counted, position = match.span()
        if match[0] == "/*":
            depth = 1
            while depth and (mark := COMMENT_MARK.search(source, position)):
                depth += 1 if mark[0] == "/*" else -1
                position = mark.end()
        elif not match["skip"]:
            tokens.append(Token(match[0].removeprefix("r#"), line))
    return tokens


class Parser:
    """Reads the modules, definitions and paths of one file."""

    def __init__(self, file: Path) -> None:
        self.file = file
        self.tokens = tokenise(file.read_text(encoding="utf-8"))
        self.position = 0

    def peek(self, ahead: int = 0) -> str:
        index = self.position + ahead
        return self.tokens[index].text if 0 <= index < len(self.tokens) else ""

    def take(self, *texts: str) -> bool:
        """Step over `texts` if they come next."""
        found = all(self.peek(ahead) == text for ahead, text in enumerate(texts))
        self.position += len(texts) * found
        return found

    def next(self) -> str:
        self.position += 1
        return self.peek(-1)

    def here(self, path: Segments) -> Import:
        return Import(self.file, self.tokens[self.position - 1].line, path)

    def body(self, module: Module) -> None:
        """Read to the module's closing brace, or to the end of the file."""
        depth = 0
        while self.peek() and depth >= 0:
            if self.take("#", "[", "cfg", "(", "test", ")", "]"):
                self.skip_item()
            elif self.take("pub", "(", "in"):
                self.path()
                self.take(")")
            elif self.take("mod"):
                self.child(module)
            elif self.take("use"):
                self.use_tree(module, ())
            elif self.peek().isidentifier() and self.peek(-1) not in (".", "::"):
                if depth == 0 and self.peek(-1) in DEFINING:
                    module.defined.add(self.peek())
                path = self.path()
                module.inline_paths.append(self.here(path))
            else:
                depth += NESTING.get(self.next(), 0)

    def skip_item(self) -> None:
        """Step over an item, a statement or a last field."""
        depth = 0
        while self.peek() and depth + NESTING.get(self.peek(), 0) >= 0:
            text = self.next()
            depth += NESTING.get(text, 0)
            if depth == 0 and text in (";", "}"):
                return

    def path(self) -> Segments:
        segments = [self.next()]
        while self.peek(1).isidentifier() and self.take("::"):
            segments.append(self.next())
        return tuple(segments)

    def child(self, parent: Module) -> None:
        name = self.next()
        child = parent.children.setdefault(name, Module(name, parent, parent.folder / name))
        if self.take("{"):
            self.body(child)
        else:
            file = parent.folder / f"{name}.rs"
            Parser(file if file.exists() else child.folder / "mod.rs").body(child)

    def use_tree(self, module: Module, prefix: Segments) -> None:
        if self.take("{"):
            while self.peek() and not self.take("}"):
                self.use_tree(module, prefix)
                self.take(",")
        elif self.take("*"):
            module.globs.append(prefix)
            module.uses.append(self.here(prefix))
        else:
            self.take("$")
            name = self.next()
            path = prefix if prefix and name == "self" else (*prefix, name)
            if name == "::" or self.take("::"):
                self.use_tree(module, path)
            else:
                module.uses.append(self.here(path))
                module.aliases[self.next() if self.take("as") else path[-1]] = path


class Resolution(NamedTuple):
    """Where a path leads: the modules that it passes through, and the module that it names, if it names one."""

    through: list[Module]
    module: Module | None


Pending = frozenset[tuple[Module, str]]


def resolve(scope: Module, path: Segments, pending: Pending = frozenset()) -> Resolution | None:
    """Follow `path` from `scope`; `None` if it starts outside the crate. `pending` ends loops of look-ups."""
    found = Resolution([], scope)
    for index, name in enumerate(path):
        if found.module is None:
            break
        step = look_up(found.module, name, index == len(path) - 1, pending)
        if step is None:
            return Resolution(found.through, None) if index else None
        found = Resolution(found.through + step.through, step.module)
    return found


def look_up(scope: Module, name: str, last: bool, pending: Pending) -> Resolution | None:
    """What `name` means in `scope`. A path's `last` segment may be a function that shares a module's name."""
    if (scope, name) in pending:
        return None
    pending |= {(scope, name)}
    keywords = {"crate": scope.lineage()[0], "self": scope, "super": scope.parent}
    if module := keywords.get(name) or scope.children.get(name):
        return Resolution([module], module)
    if name in scope.defined and (last or name not in scope.aliases):
        return Resolution([scope], None)
    if name in scope.aliases:
        return resolve(scope, scope.aliases[name], pending)
    for glob in scope.globs:
        source = resolve(scope, glob, pending)
        if source and source.module and (found := look_up(source.module, name, last, pending)):
            return found
    return None


def imports_of(module: Module) -> Iterator[tuple[Import, Module]]:
    """Each module that `module` imports, with the path that does so."""
    inline = (
        written
        for written in module.inline_paths
        # What a `use` names is counted there, and a lone word can only be imported by a glob.
        if written.path[0] not in module.aliases and (len(written.path) > 1 or module.globs)
    )
    through_alias = (
        written for written in module.inline_paths if len(written.path) > 1 and written.path[0] in module.aliases
    )
    for written in module.uses:
        if found := resolve(module, written.path):
            yield from ((written, target) for target in found.through)
    for written in inline:
        # An inline path never ends at a module: such a word is a variable.
        if (found := resolve(module, written.path)) and not found.module:
            yield from ((written, target) for target in found.through)
    for written in through_alias:
        found, alias = resolve(module, written.path), resolve(module, written.path[:1])
        if found and alias:
            yield from ((written, target) for target in found.through if target not in alias.through)


def sibling_graph(root: Module) -> Graph:
    """The crate's imports, each lifted to the two siblings that contain its ends."""
    graph: Graph = defaultdict(lambda: defaultdict(set))
    for module in root.subtree():
        for written, target in imports_of(module):
            for importer, imported in zip(module.lineage(), target.lineage(), strict=False):
                if importer is not imported:
                    graph[importer][imported].add(written)
                    break
    return graph


def shortest_path(graph: Graph, start: Module, end: Module) -> list[Module] | None:
    """The shortest chain of imports from `start` to `end`, both included."""
    queue, seen = [[start]], {start}
    for path in queue:
        if path[-1] is end:
            return path
        for module in graph.get(path[-1], {}):
            if module not in seen:
                seen.add(module)
                queue.append([*path, module])
    return None


def circles(graph: Graph) -> Iterator[list[Module]]:
    """The shortest circle, then the shortest that is left once its link of fewest imports is cut, and so on."""
    left = {importer: dict(targets) for importer, targets in graph.items()}
    while found := [
        [importer, *back]
        for importer, targets in left.items()
        for imported in targets
        if (back := shortest_path(left, imported, importer))
    ]:
        circle = min(found, key=len)
        yield circle
        importer, imported = min(pairwise(circle), key=lambda link: len(graph[link[0]][link[1]]))
        del left[importer][imported]


def crate_roots() -> Iterator[tuple[str, Path]]:
    """The package's name and the root file of every library and program of the workspace."""
    members = tomllib.loads(Path("Cargo.toml").read_text())["workspace"]["members"]
    for folder in [Path(), *(folder for member in members for folder in sorted(Path().glob(member)))]:
        manifest = tomllib.loads((folder / "Cargo.toml").read_text())
        if "package" in manifest:
            targets = [manifest.get("lib", {}), *manifest.get("bin", [])]
            files = {folder / target["path"] for target in targets if "path" in target}
            for pattern in ("src/lib.rs", "src/main.rs", "src/bin/*.rs", "src/bin/*/main.rs"):
                files.update(folder.glob(pattern))
            yield from ((manifest["package"]["name"], file) for file in sorted(files))


def main(wanted: list[str]) -> int:
    roots = list(crate_roots())
    for name in wanted:
        if not any(package in (name, f"rungs-{name}") for package, _ in roots):
            print(f"the workspace has no crate named {name}", file=sys.stderr)
            return 2
    count = 0
    for package, file in roots:
        if wanted and package not in wanted and package.removeprefix("rungs-") not in wanted:
            continue
        root = Module(package, None, file.parent)
        Parser(file).body(root)
        graph = sibling_graph(root)
        for circle in circles(graph):
            count += 1
            print(f"circle in {circle[0].parent}: {' -> '.join(module.name for module in circle)}")
            for importer, imported in pairwise(circle):
                print(f"  {importer.name} imports {imported.name}")
                for written in sorted(graph[importer][imported]):
                    print(f"    {written.file}:{written.line}: {'::'.join(written.path)}")
    print(f"circles of imports: {count}")
    return 1 if count else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
