"""Run import_circles.py on small workspaces, with and without circles."""

import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

CHECKER = Path(__file__).resolve().with_name("import_circles.py")

# `b` imports `a`, so any import of `b` by `a` closes a circle.
ONE_WAY = {
    "lib.rs": "mod a; mod b; pub use b::{B, B as Renamed}; pub use b::inner::*;",
    "b.rs": "use crate::a::A;\npub struct B; pub fn f() {} pub mod inner { pub struct Inner; }",
}


def check(files: dict[str, str], *arguments: str) -> subprocess.CompletedProcess[str]:
    """Check a workspace whose only crate has these source files."""
    with tempfile.TemporaryDirectory() as folder:
        texts = {f"crates/estimator/src/{name}": text for name, text in files.items()}
        texts["Cargo.toml"] = '[workspace]\nmembers = ["crates/*"]'
        texts["crates/estimator/Cargo.toml"] = '[package]\nname = "rungs-estimator"'
        for name, text in texts.items():
            Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
            Path(folder, name).write_text(text)
        command = [sys.executable, str(CHECKER), *arguments]
        return subprocess.run(command, cwd=folder, capture_output=True, text=True)


class ImportCircles(unittest.TestCase):
    def assert_circles(self, count: int, files: dict[str, str]) -> str:
        result = check(files)
        self.assertIn(f"circles of imports: {count}\n", result.stdout, result.stderr)
        self.assertEqual(result.returncode, min(count, 1))
        return result.stdout

    def test_every_form_of_import_closes_a_circle(self) -> None:
        for source in [
            "use crate::b::B;",
            "use super::b::{self as other};",
            "use crate::{a::A, b::{inner::{Inner as I}}};",
            "use crate::b::*;",
            "use crate::B;",
            "use crate::Renamed;",
            "use crate::Inner;",
            "use super::*; fn g(_: B) {}",
            "use crate as root; fn g(_: root::B) {}",
            "fn g() { super::b::f() }",
            "fn g<'a>(_: &'a u8, _: Vec<crate::B>, _: &'a u8) {}",
            "fn g() { let _ = ('\"', 0..crate::b::f(), '\"'); }",
            "mod inner { use super::super::b::B; }",
            "macro_rules! m { () => { $crate::b::f() } }",
            "#[cfg(test)] mod tests { fn g() {} } use crate::B;",
        ]:
            with self.subTest(source):
                self.assert_circles(1, ONE_WAY | {"a.rs": source})

    def test_what_is_no_import_closes_none(self) -> None:
        for source in [
            "/// [`crate::b::B`]\n/* /* nested */ use crate::b::B; */",
            'const S: [&str; 2] = ["\\" crate::b::B", r#"" crate::b::B "#];',
            "#[cfg(test)] mod tests { fn g() {} use crate::b::B; }",
            "#[cfg(test)] mod in_a_file_of_its_own;",
            "use other::b::B;",
            "use super::*; fn g(b: u8) -> u8 { b }",
        ]:
            with self.subTest(source):
                self.assert_circles(0, ONE_WAY | {"a.rs": source})

    def test_a_long_circle_is_printed_with_its_places(self) -> None:
        files = {"a.rs": "/*\n*/\nuse crate::b::B;", "b.rs": "use crate::c::C;", "c.rs": "use crate::a::A;"}
        printed = self.assert_circles(1, files | {"lib.rs": "mod a; mod b; mod c;"})
        self.assertIn("a -> b -> c -> a", printed)
        self.assertIn("crates/estimator/src/a.rs:3: crate::b::B", printed)

    def test_sibling_folders_must_not_import_each_other(self) -> None:
        files = {
            "lib.rs": "mod a; mod b;",
            "a/mod.rs": "mod w {} mod x;",
            "a/x.rs": "use crate::b::y::Y;",
            "b.rs": "mod y {} mod z;",
            "b/z.rs": "use crate::a::w::W;",
        }
        self.assertIn("a -> b -> a", self.assert_circles(1, files))

    def test_a_parent_and_its_descendants_may_import_each_other(self) -> None:
        self.assert_circles(0, {"lib.rs": "mod a;", "a.rs": "use x::y::Y; mod x { mod y { use crate::a::A; } }"})

    def test_a_filter_must_name_a_crate(self) -> None:
        files = ONE_WAY | {"a.rs": "use crate::B;"}
        self.assertEqual(check(files, "estimator").returncode, 1)
        self.assertEqual(check(files, "estimater").returncode, 2)


if __name__ == "__main__":
    unittest.main()
