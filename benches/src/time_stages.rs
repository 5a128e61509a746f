//! Times the stages of one sample of a term.

use std::{error::Error, path::PathBuf, time::Instant};

use clap::Parser;
use rungs::Study;
use rungs::estimator::Term;
use rungs_pde::Stage;

#[derive(Parser)]
struct Arguments {
    /// The study of a PDE
    study: PathBuf,
    /// Such as 16x16x16/8x8x8
    term: Term,
    /// Repeat for this long, and report each stage's fastest
    #[arg(long, default_value = "0.4")]
    seconds: f64,
}

fn main() -> Result<(), Box<dyn Error>> {
    let arguments = Arguments::parse();
    rayon::ThreadPoolBuilder::new().num_threads(1).use_current_thread().build_global()?;
    let study = Study::load(&arguments.study)?;
    let grids = study.hierarchy()?;
    let start = Instant::now();
    let mut timer = grids.timer(&arguments.term)?;
    let (setup, begun) = (start.elapsed().as_secs_f64(), Instant::now());
    let mut fastest = [f64::INFINITY; Stage::ALL.len()];
    for _ in (0..).take_while(|&repeat| repeat < 3 || begun.elapsed().as_secs_f64() < arguments.seconds) {
        fastest.iter_mut().zip(timer.time_pack()?).for_each(|(fastest, seconds)| *fastest = fastest.min(seconds));
    }
    for (stage, seconds) in Stage::ALL.into_iter().zip(fastest) {
        print!("{}={seconds:.3e} ", format!("{stage:?}").to_lowercase());
    }
    let (normals, multiply_adds) = timer.field_counts();
    println!("setup={setup:.3e} drawn={normals} products={multiply_adds}");
    Ok(())
}
