//! What the README and the manual print can be run as printed, and gives the results that they show.
//!
//! The text after a block's opening fence says how it is checked:
//!
//! - `toml`: a page's blocks add up to `study.toml`, which must converge. Those that mdBook includes from an example
//!   or a template are left out, and so is a `toml,fragment`.
//! - `csv,NAME`: a file for that study.
//! - `sh`: each line that calls `rungs` must succeed, in order. Commands that cannot run here are marked `bash`.
//! - `text`: a line `NAME VALUE ± ERROR` must agree with a result of the page's commands, if it has any.

use std::fs;
use std::path::{Path, PathBuf};

use crate::harness::{Folder, repository};

/// A Markdown file.
struct Page {
    path: PathBuf,
    text: String,
}

impl Page {
    fn all() -> Vec<Self> {
        let mut paths = files(&repository().join("docs"));
        paths.retain(|path| path.extension().is_some_and(|extension| extension == "md"));
        paths.push(repository().join("README.md"));
        paths.into_iter().map(Self::read).collect()
    }

    fn read(path: PathBuf) -> Self {
        Self { text: fs::read_to_string(&path).unwrap(), path }
    }

    /// Each fenced block: what follows its opening fence, and its content.
    fn fenced(&self) -> impl Iterator<Item = (&str, &str)> {
        self.text.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap())
    }

    fn blocks(&self, label: &'static str) -> impl Iterator<Item = &str> {
        self.fenced().filter_map(move |(found, block)| (found == label).then_some(block))
    }

    /// What mdBook puts in place of a block that is `{{#include FILE}}` or `{{#include FILE:FIRST:LAST}}`.
    fn included(&self, block: &str) -> Option<String> {
        let mut parts = block.trim().strip_prefix("{{#include ")?.strip_suffix("}}")?.split(':');
        let source = fs::read_to_string(self.path.parent()?.join(parts.next()?)).unwrap();
        let mut line_number = |default| parts.next().and_then(|part| part.parse().ok()).unwrap_or(default);
        let (first, last) = (line_number(1), line_number(usize::MAX));
        Some(source.split_inclusive('\n').take(last).skip(first - 1).collect())
    }

    /// The study that the page's own TOML adds up to.
    fn study(&self) -> String {
        self.blocks("toml").filter(|block| self.included(block).is_none()).collect()
    }

    /// A scratch folder with the examples, and with the page's study and its tables.
    fn folder(&self) -> Folder {
        let folder = if self.study().is_empty() { Folder::new() } else { Folder::with_study(self.study()) };
        for path in ["examples", "meshes"].iter().flat_map(|name| files(&repository().join(name))) {
            folder.write(path.strip_prefix(repository()).unwrap().to_str().unwrap(), fs::read(&path).unwrap());
        }
        for (name, table) in self.fenced().filter_map(|(label, block)| Some((label.strip_prefix("csv,")?, block))) {
            folder.write(name, table);
        }
        folder
    }
}

/// All the files under a folder.
fn files(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    entries.flat_map(|path| if path.is_dir() { files(&path) } else { vec![path] }).collect()
}

/// The name, the value and the error on a line of a run's summary.
#[cfg(unix)]
fn answer(line: &str) -> Option<(&str, f64, f64)> {
    let [name, value, "±", error, ..] = line.split_whitespace().collect::<Vec<_>>()[..] else { return None };
    Some((name, value.parse().ok()?, error.parse().ok()?))
}

#[test]
fn every_page_is_in_the_table_of_contents() {
    let docs = repository().join("docs");
    let contents = Page::read(docs.join("SUMMARY.md"));
    let listed: Vec<_> = contents.text.split(['(', ')']).map(|link| docs.join(link)).collect();
    for page in Page::all().iter().filter(|page| page.path.starts_with(&docs) && page.path != contents.path) {
        assert!(listed.contains(&page.path), "SUMMARY.md lacks {}", page.path.display());
    }
}

#[test]
fn the_toml_on_each_page_adds_up_to_a_study_that_runs() {
    let pages: Vec<_> = Page::all().into_iter().filter(|page| !page.study().is_empty()).collect();
    assert!(pages.len() >= 4, "only {} studies were found", pages.len());
    for page in pages {
        println!("{}", page.path.display());
        assert_eq!(page.folder().with_sets("run", &[]).exits(0).json()["converged"], true);
    }
}

#[cfg(unix)]
#[test]
fn the_commands_run_in_the_order_printed_and_give_the_answers_shown() {
    let (mut commands, mut answers) = (0, 0);
    for page in Page::all() {
        println!("{}", page.path.display());
        let lines =
            page.blocks("sh").flat_map(str::lines).map(|line| line.replace("cargo run --release -- ", "rungs "));
        let lines: Vec<_> = lines.filter(|line| line.starts_with("rungs ")).collect();
        if lines.is_empty() {
            continue;
        }
        commands += lines.len();
        let folder = page.folder();
        let printed: String = lines.iter().map(|line| folder.shell(line).exits(0).stdout).collect();
        for (name, value, error) in page.blocks("text").flat_map(str::lines).filter_map(answer) {
            // Another kind of CPU gives other digits.
            let mut found = printed.lines().filter_map(answer).filter(|found| found.0 == name);
            let agrees = found.any(|(_, other, its_error)| (other - value).abs() <= 2.0 * (error + its_error));
            assert!(agrees, "{name} is not near {value} in\n{printed}");
            answers += 1;
        }
    }
    assert!(commands >= 30 && answers >= 20, "only {commands} commands and {answers} answers were found");
}

/// Excerpts go by line numbers, which an edit of the example would shift.
#[test]
fn excerpts_of_studies_are_whole_tables_and_the_site_tutorial_shows_all_of_them() {
    let excerpts = |page: &Page| page.blocks("toml").filter_map(|block| page.included(block)).collect::<Vec<_>>();
    let examples = ["examples", "crates/rungs/src/templates"].map(|folder| files(&repository().join(folder))).concat();
    let examples: String =
        examples.iter().filter_map(|path| fs::read_to_string(path).ok()).map(|text| text + "\n").collect();
    for excerpt in Page::all().iter().flat_map(excerpts) {
        assert!(format!("\n\n{examples}").contains(&format!("\n\n{excerpt}\n")), "this is cut short:\n{excerpt}");
    }
    let site = fs::read_to_string(repository().join("examples/site.toml")).unwrap();
    let (_comments, tables) = site.split_once("\n\n").unwrap();
    assert_eq!(excerpts(&Page::read(repository().join("docs/tutorials/site.md"))).join("\n"), tables);
}
