//! What was assumed, as tables.

use maud::{Markup, html};
use serde_json::Value;

use crate::inputs::{changes, file_name, law, series, shape};
use crate::stored::Provenance;
use crate::study::{entries, items, listed, plain};

/// A longer table ends with a count of what is left out.
const MOST_ROWS: usize = 40;

pub(super) fn section(provenance: &Provenance) -> Option<Markup> {
    let named = |section, text: &dyn Fn(&Value) -> String| {
        let row = |(place, (name, value)): (usize, (&String, &Value))| {
            let users = if place < MOST_ROWS { provenance.users_of(name) } else { Vec::new() };
            vec![name.clone(), text(value), listed(&users)]
        };
        entries(provenance.section(section)).enumerate().map(row).collect::<Vec<_>>()
    };
    let correlation = |entry: &Value| {
        let names: Vec<_> = items(&entry["between"]).iter().map(plain).collect();
        vec![listed(&names), format!("Correlated by {}", plain(&entry["value"])), String::new()]
    };
    let mut uncertain = named("random", &law);
    uncertain.extend(items(provenance.section("correlations")).iter().map(correlation));
    let mut given = named("parameters", &plain);
    given.extend(named("data", &|data| format!("From {}", file_name(&data["file"]))));
    given.extend(named("series", &series));
    given.extend(named("shapes", &shape));

    let model = provenance.setting().into_iter().chain(provenance.model()).map(Vec::from).collect();
    let scenarios = entries(provenance.section("scenarios"));
    let scenarios = scenarios.map(|(name, keys)| vec![name.clone(), changes("", keys).join("; ")]).collect();
    let tables: [(&[&str], Vec<Vec<String>>); 4] = [
        (&["Uncertain input", "What is assumed", "Enters"], uncertain),
        (&["Parameter or data", "Value", "Enters"], given),
        (&["The model", ""], model),
        (&["Scenario", "What it changes"], scenarios),
    ];
    tables.iter().find(|(_, rows)| !rows.is_empty())?;
    Some(html! {
        p { "The answers hold as far as these assumptions do." }
        @for (titles, rows) in tables.iter().filter(|(_, rows)| !rows.is_empty()) {
            table.words {
                thead { tr { @for title in *titles { th scope="col" { (title) } } } }
                tbody {
                    @for row in rows.iter().take(MOST_ROWS) {
                        tr { th.name scope="row" { (row[0]) } @for cell in &row[1..] { td { (cell) } } }
                    }
                }
            }
            @if rows.len() > MOST_ROWS { p.aside { "The study at the end has " (rows.len() - MOST_ROWS) " more." } }
        }
    })
}
