//! Follows `INCLUDE`, within limits.

use std::cell::OnceCell;
use std::path::{Path, PathBuf};

use crate::read::deck::{self, Keyword};
use crate::read::error::{Cause, LineError, Result, excerpt};
use crate::read::{MAX_BYTES, load, text};

/// The most files that a deck may include, counting each time, and how deep they may nest.
const MAX_FILES: usize = 1000;
const MAX_DEPTH: usize = 32;

/// Room for the path and the text of each included file, which keywords borrow.
pub(super) struct Files(Vec<OnceCell<(PathBuf, String)>>);

impl Files {
    pub fn new() -> Self {
        Self(vec![OnceCell::new(); MAX_FILES])
    }
}

/// The keywords of a file, with those of each file that it includes in the place of its `INCLUDE`.
#[derive(Default)]
pub(super) struct Deck<'a> {
    pub keywords: Vec<Keyword<'a>>,
    pub included: Vec<PathBuf>,
    /// The position of each `INCLUDE` that could not be followed, and why. It is an error only if it may matter.
    pub unread: Vec<(usize, String)>,
    pub warnings: Vec<String>,
}

/// The state of a walk through a deck's files.
struct Walk<'a> {
    deck: Deck<'a>,
    root: &'a Path,
    free: std::slice::Iter<'a, OnceCell<(PathBuf, String)>>,
    bytes_left: u64,
    /// The files that are being read, the outermost first.
    open: Vec<PathBuf>,
    /// From `PATHS`.
    aliases: Vec<(String, &'a str)>,
    has_tables: bool,
    has_ended: bool,
}

impl<'a> Deck<'a> {
    pub fn read(path: &'a Path, text: &'a str, files: &'a Files) -> Result<Self> {
        let mut walk = Walk {
            deck: Self::default(),
            root: path,
            free: files.0.iter(),
            bytes_left: MAX_BYTES.saturating_sub(text.len() as u64),
            open: Vec::new(),
            aliases: Vec::new(),
            has_tables: false,
            has_ended: false,
        };
        walk.add(path, text)?;
        Ok(walk.deck)
    }
}

impl<'a> Walk<'a> {
    fn add(&mut self, path: &'a Path, text: &'a str) -> Result<()> {
        let mut warnings = Vec::new();
        let keywords = deck::keywords(path, text, self.has_tables, &mut warnings)?;
        let place = if self.open.is_empty() { String::new() } else { format!("in {}, ", path.display()) };
        self.deck.warnings.extend(warnings.iter().map(|warning| format!("{place}{warning}")));
        self.open.push(path.canonicalize().unwrap_or_default());
        for keyword in keywords {
            self.has_ended |= keyword.name == "END";
            self.has_tables = keyword.section().unwrap_or(self.has_tables);
            match keyword.name.as_str() {
                _ if self.has_ended => break,
                "PATHS" => self.aliases.extend(keyword.records.iter().filter_map(|record| {
                    let mut items = record.items().map(|(item, _)| item);
                    Some((format!("${}", items.next()?), items.next()?))
                })),
                "INCLUDE" => {
                    let path = self.locate(&keyword);
                    if let Err(fault) = self.include(&path) {
                        self.deck.unread.push((self.deck.keywords.len(), fault.in_file(&path).to_string()));
                        self.deck.keywords.push(keyword);
                    }
                }
                _ => self.deck.keywords.push(keyword),
            }
        }
        self.open.pop();
        Ok(())
    }

    /// Simulators take a path from the folder of the deck. A part of a deck may mean its own folder.
    fn locate(&self, keyword: &Keyword) -> PathBuf {
        let name = keyword.records.first().map_or("", |record| record.name()).replace('\\', "/");
        let (start, rest) = name.split_once('/').unwrap_or((&name, ""));
        let alias = self.aliases.iter().rfind(|(alias, _)| alias == start);
        let name = alias.map_or_else(|| name.clone(), |(_, folder)| format!("{}/{rest}", folder.replace('\\', "/")));
        let name = if name.contains(char::is_control) { excerpt(&name) } else { name };
        let [from_deck, from_file] = [self.root, keyword.file].map(|file| file.parent().unwrap_or(file).join(&name));
        if from_deck.exists() || !from_file.exists() { from_deck } else { from_file }
    }

    fn include(&mut self, path: &Path) -> Result<()> {
        let refuse = |message: String| LineError::from(Cause::Other(message, None));
        let slot = self.free.next().ok_or_else(|| refuse(format!("a deck may include at most {MAX_FILES} files")))?;
        if self.open.contains(&path.canonicalize().map_err(Cause::Io)?) {
            return Err(refuse("it includes itself".into()));
        } else if self.open.len() > MAX_DEPTH {
            return Err(refuse(format!("files may include each other at most {MAX_DEPTH} deep")));
        } else if !path.is_file() {
            return Err(refuse("it is no plain file".into()));
        }
        // A file that fails to load may have cost all that was left.
        let limit = std::mem::take(&mut self.bytes_left);
        let bytes = load::load(path, limit, limit).map_err(|cause| match cause {
            Cause::TooLarge(_) | Cause::ExpandsTooFar(_) => {
                refuse(format!("a deck and its files may have {} MiB in all", MAX_BYTES >> 20))
            }
            cause => cause.into(),
        })?;
        self.bytes_left = limit - bytes.len() as u64;
        let text = text::decode_checked(bytes)?;
        let (path, text) = slot.get_or_init(|| (path.to_owned(), text));
        self.deck.included.push(path.clone());
        self.add(path, text)
    }
}
