//! The families of problems. To add one, write a function that draws a problem, and give it a row of [`FAMILIES`].
//!
//! A family's ranges are what an engineer might bring, whether or not Rungs can yet solve all of it.

mod answers;
mod geometry;
mod interfaces;
mod jumps;
mod layers;
mod maps;
mod measured;
mod nonlinear;
mod paths;
mod regions;
mod singular;
mod smooth;
mod statistics;
mod stops;
mod transient;
mod uncertain;

use super::draw::Draw;
use super::problem::{Family, Problem};

const fn regular(name: &'static str, draw: fn(&mut Draw) -> Problem, least: f64, most: f64) -> Family {
    Family { name, is_regular: true, tolerances: (least, most), draw }
}

const fn hard(name: &'static str, draw: fn(&mut Draw) -> Problem, least: f64, most: f64) -> Family {
    Family { is_regular: false, ..regular(name, draw, least, most) }
}

/// A problem of one of some families, solved by finite volumes.
fn by_volumes(draw: &mut Draw, families: &[fn(&mut Draw) -> Problem]) -> Problem {
    draw.pick(families)(draw).by_volumes()
}

/// Each has a name, which seeds its problems, a function, and the range of its tolerances.
pub const FAMILIES: &[Family] = &[
    regular("fin", smooth::fin, 1e-4, 0.1),
    regular("heated-plate", smooth::heated_plate, 3e-4, 0.1),
    regular("sine-plate", |draw| smooth::sine_source(draw, 2), 3e-4, 0.1),
    regular("sine-block", |draw| smooth::sine_source(draw, 3), 2e-3, 0.2),
    hard("hot-spot", smooth::hot_spot, 1e-3, 0.1),
    hard("leaky-bank", layers::leaky_bank, 2e-3, 0.2),
    hard("anisotropy", layers::anisotropy, 2e-3, 0.2),
    hard("strata", layers::strata, 1e-4, 0.1),
    hard("thin-layer", layers::thin_layer, 1e-3, 0.1),
    hard("rock", layers::rock, 1e-3, 0.1),
    hard("chequerboard", singular::chequerboard, 3e-3, 0.3),
    hard("electrodes", singular::electrodes, 2e-3, 0.2),
    hard("bend", singular::bend, 1e-3, 0.1),
    hard("well", singular::well, 1e-3, 0.1),
    hard("fibre", interfaces::fibre, 1e-3, 0.1),
    hard("inclusion", interfaces::inclusion, 2e-3, 0.2),
    hard("slanting", interfaces::slanting, 5e-4, 0.05),
    hard("pipe", regions::pipe, 2e-3, 0.2),
    hard("lake", regions::lake, 1e-3, 0.1),
    hard("river", regions::river, 1e-3, 0.1),
    regular("random-rod", uncertain::random_rod, 2e-3, 0.2),
    regular("random-square", uncertain::random_square, 5e-3, 0.5),
    hard("heavy-tail", uncertain::heavy_tail, 3e-3, 0.3),
    hard("rare-branch", uncertain::rare_branch, 2e-3, 0.2),
    hard("piezometer", singular::piezometer, 1e-3, 0.1),
    regular("matched-rock", layers::matched_rock, 3e-3, 0.1),
    regular(
        "volumes-smooth",
        |draw| by_volumes(draw, &[smooth::fin, smooth::heated_plate, uncertain::random_square]),
        3e-3,
        0.1,
    ),
    hard(
        "volumes-layers",
        |draw| by_volumes(draw, &[layers::leaky_bank, layers::strata, layers::thin_layer, layers::rock]),
        1e-3,
        0.1,
    ),
    hard("volumes-wells", |draw| by_volumes(draw, &[singular::well, singular::piezometer]), 1e-3, 0.1),
    hard("volumes-corners", |draw| by_volumes(draw, &[singular::electrodes, singular::bend]), 2e-3, 0.2),
    hard(
        "volumes-interfaces",
        |draw| by_volumes(draw, &[interfaces::fibre, interfaces::inclusion, interfaces::slanting]),
        2e-3,
        0.1,
    ),
    hard("volumes-regions", |draw| by_volumes(draw, &[regions::pipe, regions::river]), 2e-3, 0.1),
    hard("volumes-lake", regions::lake_by_volumes, 2e-3, 0.1),
    hard("dupuit", nonlinear::dupuit, 3e-4, 0.05),
    hard("unconfined-well", nonlinear::unconfined_well, 2e-3, 0.1),
    regular("radiator", nonlinear::radiator, 1e-4, 0.05),
    hard("drain", nonlinear::drain, 1e-3, 0.1),
    hard(
        "volumes-nonlinear",
        |draw| by_volumes(draw, &[nonlinear::dupuit, nonlinear::unconfined_well, nonlinear::radiator]),
        2e-3,
        0.1,
    ),
    hard("quench", transient::quench, 1e-3, 0.1),
    hard("theis", transient::theis, 2e-3, 0.1),
    hard("forced", transient::forced, 1e-3, 0.1),
    hard("mound", transient::mound, 1e-3, 0.05),
    hard(
        "volumes-transient",
        |draw| by_volumes(draw, &[transient::quench, transient::theis, transient::forced, transient::mound]),
        2e-3,
        0.1,
    ),
    hard("tube", geometry::tube, 1e-3, 0.1),
    hard("wedge", geometry::wedge, 1e-3, 0.1),
    hard("joint", geometry::joint, 1e-3, 0.1),
    hard("disc", geometry::disc, 3e-3, 0.1),
    hard("river-line", geometry::river_line, 3e-3, 0.1),
    hard("particles", geometry::particles, 5e-3, 0.1),
    hard("thermometers", measured::thermometers, 1e-2, 0.3),
    hard("sensed-field", measured::sensed_field, 2e-2, 0.3),
    hard("skewed", measured::skewed, 1e-2, 0.1),
    regular("plate-statistics", statistics::plate, 3e-3, 0.3),
    regular("maps", maps::sine, 1e-2, 0.2),
    hard("volumes-maps", |draw| by_volumes(draw, &[maps::sine]), 2e-2, 0.2),
    regular("random-load", statistics::random_load, 3e-3, 0.3),
    regular("path-statistics", statistics::path, 3e-3, 0.3),
    regular("nested-loss", statistics::nested_loss, 3e-3, 0.3),
    regular("book", statistics::book, 3e-3, 0.3),
    regular("pde-spread", answers::pde_spread, 1e-3, 0.1),
    regular("path-spread", answers::path_spread, 1e-3, 0.1),
    regular("loss-spread", answers::loss_spread, 2e-3, 0.1),
    regular("ishigami", answers::ishigami, 5e-3, 0.1),
    regular("product-indices", answers::product_indices, 1e-2, 0.1),
    regular("greeks", answers::greeks, 5e-3, 0.1),
    regular("plate-response", answers::plate_response, 1e-3, 0.1),
    regular("vanilla", paths::vanilla, 1e-3, 0.1),
    regular("extremes", paths::extremes, 1e-3, 0.1),
    hard("mean-reversion", paths::mean_reversion, 2e-3, 0.2),
    hard("square-root", paths::square_root, 3e-4, 0.03),
    hard("oscillator", paths::oscillator, 3e-3, 0.3),
    hard("heavy-growth", paths::heavy_growth, 3e-3, 0.3),
    regular("merton", jumps::merton, 2e-3, 0.1),
    hard("shot-noise", jumps::shot_noise, 5e-3, 0.2),
    hard("hawkes", jumps::hawkes, 5e-3, 0.2),
    hard("ruin", stops::ruin, 2e-3, 0.2),
    hard("double-barrier", stops::double_barrier, 2e-3, 0.2),
    hard("late-horizon", stops::late_horizon, 2e-3, 0.2),
    hard("small-target", stops::small_target, 3e-3, 0.3),
    hard("ellipse", stops::ellipse, 2e-3, 0.2),
    hard("moving-barrier", stops::moving_barrier, 2e-3, 0.2),
    hard("window", stops::window, 2e-3, 0.2),
];
