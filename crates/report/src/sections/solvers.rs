//! The comparison of `rungs solvers`.

use maud::{Markup, html};
use serde::Deserialize;

use super::rate;
use crate::documents::{Solver, Solvers};
use crate::draw::{Axis, Chart, Mark, PALETTE, Series, Table};
use crate::numbers::{brief, count, grid, significant};

/// The chart of the document of `rungs solvers`, as an SVG file. `None` for any other document.
pub fn solvers_figure(document: &serde_json::Value) -> Option<String> {
    chart(&Solvers::deserialize(document).ok()?, "seconds per sample").size(540.0, 360.0).standalone()
}

pub(super) fn section(solvers: &Solvers) -> Markup {
    let exponents = solvers.solvers.iter().map(|(name, solver)| {
        let error = solver.exponent_std_error.map_or_else(String::new, |error| format!(" ± {error:.2}"));
        vec![name.clone(), rate(solver.exponent) + &error, rate(solver.work_exponent)]
    });
    html! {
        p {
            "Each linear solver was timed on one sample and one thread, with its set-up. Its seconds grow as unknowns"
            sup { "g" } ", and the work of a multilevel run with it as tolerance" sup { "−s" } "."
        }
        div.beside {
            (chart(solvers, "").size(400.0, 290.0).figure("Seconds per sample"))
            div {
                (Table::new(&["solver", "g", "s"]).rows(exponents))
                ul {
                    @for race in &solvers.crossovers {
                        li {
                            @match race.unknowns {
                                Some(size) => { (race.faster) " overtakes " (race.slower) " at about " (brief(size, 2)) " unknowns." },
                                None => { (race.faster) " beats " (race.slower) " wherever both were timed." },
                            }
                        }
                    }
                }
            }
        }
        details { summary { "Seconds on each grid" } (timings(solvers)) }
    }
}

fn chart(solvers: &Solvers, unit: &str) -> Chart {
    let series = |((name, solver), colour): (&(String, Solver), _)| {
        let slope = solver.exponent.map_or_else(String::new, |exponent| format!(", slope {exponent:.2}"));
        let points = solver.runs.iter().map(|run| (run.unknowns, run.seconds));
        Series::new(&format!("{name}{slope}"), Mark::Joined, colour, points)
    };
    let all = solvers.solvers.iter().zip(PALETTE.into_iter().cycle()).map(series);
    all.fold(Chart::new(Axis::log("unknowns"), Axis::log(unit)), Chart::with)
}

fn timings(Solvers { solvers, .. }: &Solvers) -> Table {
    let mut grids: Vec<_> = solvers.iter().flat_map(|(_, solver)| &solver.runs).collect();
    grids.sort_by(|a, b| a.unknowns.total_cmp(&b.unknowns).then_with(|| a.cells.cmp(&b.cells)));
    grids.dedup_by_key(|run| &run.cells);
    let titles: Vec<_> =
        ["cells", "unknowns"].into_iter().chain(solvers.iter().map(|(name, _)| name.as_str())).collect();
    Table::new(&titles).rows(grids.into_iter().map(|size| {
        let timed = solvers.iter().map(|(_, solver)| solver.runs.iter().find(|run| run.cells == size.cells));
        let seconds = timed.map(|run| run.map_or_else(String::new, |run| significant(run.seconds, 3)));
        [grid(&size.cells), count(size.unknowns as u64)].into_iter().chain(seconds).collect()
    }))
}
