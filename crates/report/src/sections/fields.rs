//! The maps that a study asks for; and the mean, the spread and one realisation of a PDE's solution.

use maud::{Markup, html};

use crate::captions::headed;
use crate::draw::{Axis, BLUE, Bands, Chart, GREY, Mark, ORANGE, Ramp, Series, extent};
use crate::map::{Site, Style, aspect, map};
use crate::numbers::{brief, grid, percent};
use crate::pictures::{Centring, Field, Slice};
use crate::stored::Provenance;
use crate::study::{entries, plain};
use crate::{Pictures, Quantity};

/// The width in pixels of a map that has a whole row, half of one, and a third.
const WHOLE: f64 = 840.0;
const HALF: f64 = 400.0;
const THIRD: f64 = 300.0;
/// A map of less height over width than this needs more of a row.
const FLAT: f64 = 0.45;
/// The same for a map that is an answer.
const OBLONG: f64 = 0.8;
/// A spike is at most this share of the values, and passes the others by this share of their range.
const SPIKE_SHARE: f64 = 0.003;
const SPIKE_HEIGHT: f64 = 0.3;
/// The contours of a probability.
const CHANCES: [f64; 3] = [0.05, 0.5, 0.95];

/// A field with its caption.
struct Shown<'a> {
    field: &'a Field,
    title: String,
    /// What an output's map is of.
    meaning: Option<String>,
    look: Look,
    /// The standard deviation, if it is a mean.
    spread: Option<&'a Field>,
}

/// What decides a field's colours and lines.
#[derive(Clone, Copy, PartialEq)]
enum Look {
    /// The solution, which the flow is drawn on.
    Solution,
    Amount,
    Spread,
    Probability,
    Realisation,
    Coefficient,
}

pub(super) fn section(pictures: &Pictures, provenance: &Provenance) -> Option<Markup> {
    let asked = pictures.maps.iter().map(|(name, field)| of_output(name, field, pictures, provenance));
    let own = pictures.fields.iter().filter_map(|field| of_solution(field, pictures, provenance));
    let is_whole = |Shown { field, .. }: &Shown<'_>| {
        let is_alike = |slice: &Slice| slice.is_whole() && slice.axes.len() == field.cells.len().min(2);
        !field.slices.is_empty() && field.slices.iter().all(is_alike)
    };
    let all: Vec<_> = asked.chain(own).filter(is_whole).collect();
    let first = all.first()?.field;
    let axes = first.cells.len();
    let has_holes = all.iter().flat_map(|shown| &shown.field.slices).any(|slice| slice.active.is_some());
    let site = Site::new(pictures, provenance, axes);
    Some(html! {
        p {
            "The solution u is what the model solves for, such as a head or a temperature. "
            @if let Some(horizon) = provenance.section("pde").get("horizon") {
                "A map that names no time is of the end, t = " (plain(horizon)) ". "
            }
            @if provenance.is_axisymmetric() { "The domain is round, and x is the distance from its axis. " }
            @if provenance.is_layered() {
                "Each map is shown on three planes. Each layer is drawn flat and at its typical thickness, so z is not "
                "the true elevation, and wells and points show on the plan alone. "
            } @else if axes == 3 { "Each map is shown on three planes, onto which wells and points are projected. " }
            @if has_holes && axes > 1 { "Grey cells are not part of the domain. " }
            "Only a map that is among the answers has an error bar."
        }
        @if axes > 1 { (site.legend()) }
        div.pairs[axes == 1 || (axes == 2 && aspect(&first.slices[0]) >= FLAT)] {
            @for shown in &all {
                @if shown.field.cells.len() > 1 { (maps(shown, &site)) } @else { (profile(shown, &site)) }
            }
        }
    })
}

fn of_output<'a>(name: &str, field: &'a Field, pictures: &'a Pictures, provenance: &Provenance) -> Shown<'a> {
    let captions = provenance.captions();
    let has = |key: &&str| captions.entry(name).get(key).is_some();
    let (look, meaning) = match ["field", "exceedance", "capture", "std"].into_iter().find(has) {
        Some("field") => (Look::Amount, provenance.meaning(name).replacen("A map", "The mean", 1)),
        Some("exceedance" | "capture") => (Look::Probability, provenance.meaning(name)),
        Some(_) => (Look::Spread, provenance.meaning(name)),
        None => (Look::Amount, provenance.meaning(name)),
    };
    let spread = pictures.maps.iter().find(|(other, _)| captions.entry(other)["std"] == name).map(|(_, field)| field);
    let title = headed(&captions.label_or_name(name), captions.unit(name));
    Shown { field, title, meaning: Some(meaning), look, spread }
}

fn of_solution<'a>(field: &'a Field, pictures: &'a Pictures, provenance: &Provenance) -> Option<Shown<'a>> {
    let (title, look) = match (field.quantity, provenance.is_random()) {
        // With nothing random, the one realisation is all that there is to see.
        (Quantity::Mean | Quantity::Std, false) => return None,
        (Quantity::Sample, false) => ("The solution u", Look::Solution),
        (Quantity::Coefficient, false) => ("The coefficient", Look::Coefficient),
        (Quantity::CoefficientAlongX, false) => ("The coefficient along x", Look::Coefficient),
        (Quantity::Mean, true) => ("Mean of u", Look::Solution),
        (Quantity::Std, true) => ("Standard deviation of u", Look::Spread),
        (Quantity::Sample, true) => ("One realisation: u", Look::Realisation),
        (Quantity::Coefficient, true) => ("One realisation: the coefficient", Look::Coefficient),
        (Quantity::CoefficientAlongX, true) => ("One realisation: the coefficient along x", Look::Coefficient),
    };
    // An output that is u somewhere tells its unit.
    let mut of_u = entries(provenance.section("outputs")).filter(|(_, entry)| {
        let is_u = (entry.get("point").is_some() && entry.get("value").is_none())
            || ["value", "field", "average", "maximum", "minimum"].iter().any(|key| entry[key] == "u");
        is_u && entry["cumulative"] != true
    });
    let unit = of_u.find_map(|(name, _)| provenance.captions().unit(name)).filter(|_| look != Look::Coefficient);
    let spread =
        pictures.fields.iter().find(|other| (field.quantity, other.quantity) == (Quantity::Mean, Quantity::Std));
    // An output that is the map of u has no picture but this.
    let mut same = entries(provenance.section("outputs")).filter(|(_, entry)| {
        entry["field"] == "u" && ["scenario", "time", "cumulative"].iter().all(|key| entry[key].is_null())
    });
    let label = same.find_map(|(name, _)| provenance.captions().label(name)).filter(|_| look == Look::Solution);
    let meaning = label.is_some().then(|| title.to_owned());
    Some(Shown { field, title: headed(label.as_deref().unwrap_or(title), unit), meaning, look, spread })
}

fn maps(&Shown { field, ref title, ref meaning, look, .. }: &Shown<'_>, site: &Site<'_>) -> Markup {
    let ramp = match look {
        Look::Solution | Look::Amount | Look::Realisation => Ramp::WATER,
        Look::Spread | Look::Probability => Ramp::EMBER,
        Look::Coefficient => Ramp::EARTH,
    };
    let values: Vec<_> =
        field.slices.iter().flat_map(|slice| slice.values.values()).filter(|x| x.is_finite()).collect();
    let whole = extent(values.iter().copied());
    let is_chance = look == Look::Probability;
    let range = whole.map(|whole| if is_chance { [0.0, 1.0] } else { without_spikes(whole, values) });
    let unpacked = |x: f64| if field.logarithmic { 10f64.powf(x) } else { x };
    let is_flat = |slice: &Slice| aspect(slice) < FLAT;
    let is_answer = meaning.is_some() || look == Look::Solution;
    let (layout, width) = match &field.slices[..] {
        [slice] if is_flat(slice) || (is_answer && aspect(slice) < OBLONG) => ("", WHOLE),
        [_] => ("", HALF),
        [_, sections @ ..] if sections.iter().all(is_flat) => ("slab", HALF),
        _ => ("charts", THIRD),
    };
    html! {
        figure.field.whole[width == WHOLE] {
            figcaption { (title) @if let Some(meaning) = meaning { small { (meaning) } } @else { small { (grid(&field.cells)) " cells" } } }
            @match (range, range.and_then(|range| Bands::over(range, field.logarithmic, ramp))) {
                (_, Some(bands)) => {
                    @let levels = match look {
                        Look::Probability => CHANCES.map(|chance| (chance, percent(chance, 2))).into(),
                        Look::Solution | Look::Amount => bands.levels(),
                        _ => Vec::new(),
                    };
                    @let style = Style { bands: &bands, levels: &levels, has_arrows: look == Look::Solution, width };
                    div class=(layout) { @for slice in &field.slices { (map(slice, &style, site)) } }
                    (bands.bar())
                    @if let Some([low, high]) = whole.filter(|_| whole != range && !is_chance) {
                        @let [low, high] = [low, high].map(|end| brief(unpacked(end), 3));
                        p.under { "A few values lie off the scale: all are from " (low) " to " (high) "." }
                    }
                },
                (Some([value, _]), None) => p.nothing {
                    "It is " (brief(unpacked(value), 6))
                    @if field.slices.len() > 1 { " on all three planes." } @else { " everywhere." }
                },
                (None, None) => p.nothing { "It is unknown." },
            }
        }
    }
}

/// A range of values less any spike at its ends, such as that at a well, which would leave few colours for the rest.
fn without_spikes([low, high]: [f64; 2], mut values: Vec<f64>) -> [f64; 2] {
    let (few, last) = ((SPIKE_SHARE * values.len() as f64) as usize, values.len() - 1);
    let [bulk_low, bulk_high] = [few, last - few].map(|rank| *values.select_nth_unstable_by(rank, f64::total_cmp).1);
    let is_spike = |height: f64| bulk_high > bulk_low && height > SPIKE_HEIGHT * (bulk_high - bulk_low);
    [if is_spike(bulk_low - low) { bulk_low } else { low }, if is_spike(high - bulk_high) { bulk_high } else { high }]
}

/// A field in one dimension. The mean has a band of one standard deviation.
fn profile(&Shown { field, ref title, ref meaning, look, spread }: &Shown<'_>, site: &Site<'_>) -> Markup {
    let slice = &field.slices[0];
    let (edges, values) = (&slice.edges[0], slice.values.values());
    let y = if field.logarithmic { Axis::log("") } else { Axis::linear("") };
    let mut chart = Chart::new(Axis::linear(&headed("x", site.unit.clone())).tight(), y).size(HALF, 230.0);

    for spread in spread.iter().flat_map(|spread| &spread.slices).filter(|spread| spread.edges == slice.edges) {
        let spans = values.iter().zip(spread.values.values()).map(|(mean, std)| [mean - std, mean + std]);
        let spans: Vec<_> = edges.iter().copied().zip(spans).collect();
        for (place, piece) in spans.split(|(_, ends)| ends[0].is_nan()).filter(|piece| !piece.is_empty()).enumerate() {
            let name = if place == 0 { "± one standard deviation" } else { "" };
            chart = chart.with(Series::band(name, BLUE, piece.to_vec()));
        }
    }
    // Cell by cell, so that the line breaks over one that is inactive.
    let active = slice.active.as_ref().map(|active| active.values());
    let mut points = Vec::new();
    for cell in 0..edges.len() - 1 {
        let is_active = active.as_ref().is_none_or(|active| active[cell] > 0.5);
        let ends = [values[cell], values[cell + usize::from(slice.centring == Centring::Nodes)]];
        let ends = ends.map(|y| if field.logarithmic { 10f64.powf(y) } else { y });
        points.extend([0, 1].map(|end| (edges[cell + end], if is_active { ends[end] } else { f64::NAN })));
    }
    points.dedup();
    let colour = match look {
        Look::Solution | Look::Amount | Look::Realisation => BLUE,
        Look::Spread | Look::Probability => ORANGE,
        Look::Coefficient => GREY,
    };
    chart.with(Series::new(meaning.as_deref().unwrap_or_default(), Mark::Line, colour, points)).figure(title)
}
