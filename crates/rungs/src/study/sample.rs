//! `rungs sample`: plain samples on one level, as a table.

use std::time::Instant;

use rungs_analysis::Drawing;
use rungs_records::Samples;
use rungs_report::{numbers, wording};

use super::Study;
use crate::{Error, Options, Outcome, Place, Realisation, Result, SampleRequest, kinds, summary};

/// The bytes that a number of the table takes on its way to the file.
const NUMBER_BYTES: f64 = 64.0;

impl Study {
    /// Draws plain samples on one level, with every random number and every output that is a number.
    pub fn sample(&self, asked: &SampleRequest, options: &Options) -> Result<Outcome<Samples>> {
        let (start, kind) = (Instant::now(), self.family.own().kind());
        if asked.fields && kind != rungs_records::Kind::Pde {
            return Err(
                Error::bad_input(format!("{} has no fields", kind.noun())).at(&Place::on_command_line("--fields"))
            );
        }
        let inputs = self.family.own().random_numbers(&self.definition.raw);
        let study = self.plain(&inputs)?;
        let (mut job, model, mut outputs) = (study.job(options)?, study.family.own(), study.family.outputs());
        let most =
            job.settings.max_memory.map_or(f64::INFINITY, |bytes| bytes as f64 / NUMBER_BYTES / outputs.len() as f64);
        if asked.samples as f64 > most {
            let error = Error::bad_input(format!("the memory budget holds a table of at most {} samples", most as u64));
            return Err(error.at(&Place::on_command_line(format!("--samples {}", asked.samples))));
        }
        let size = asked.size.clone().or_else(|| model.size_of_samples());
        let level = model.level(&job, &Realisation { size, ..Realisation::default() })?;
        let size = kinds::with_sizer(model, |sizer| sizer.size(level.fine()));
        let (mut result, first_input) = (Samples::new(size), outputs.len() - inputs.len());
        outputs.truncate(first_input);
        model.with_samples(&mut job, &level, &mut |job, joint| {
            let (begun, budget) = (Instant::now(), job.settings.max_seconds);
            let is_over = || options.is_over(begun, budget);
            let drawing = Drawing { model: joint, settings: &job.settings, is_over: &is_over };
            let samples = drawing.draw(&level, &model.drawn_for(&level), asked.samples).map_err(|error| {
                // The sample is that of a single solve, and not of a run's term.
                model.explain(job.definition, &error).unwrap_or_else(|| Error::failed(error.to_string()))
            })?;
            let column = |(name, place): (&String, usize)| (name.clone(), samples.samples.column(0, place));
            result.outputs = outputs.iter().zip(0..).map(column).collect();
            result.inputs = inputs.iter().zip(first_input..).map(column).collect();
            result.samples = samples.samples.count() as u64;
            job.folder.iter_mut().for_each(|folder| folder.write("samples.csv", csv(&result)));
            Ok(if asked.fields { result.samples } else { 0 })
        })?;
        result.seconds = start.elapsed().as_secs_f64();
        let is_short = result.samples < asked.samples || options.is_cancelled();
        let doubt = job.doubt.take();
        let why =
            if options.is_cancelled() { "the sampling was interrupted" } else { "the time budget ended the sampling" };
        let record =
            study.definition.record(result, is_short.then_some(why).or(doubt.as_deref()), job.remarks.drain(..));
        let (count, size) = (numbers::count(record.samples), wording::size(&record.size));
        let text = format!(
            "Drew {count} samples on {} in {}. They have that level's error, which `rungs run` would bound.\n{}",
            if kind == rungs_records::Kind::External { format!("level {size}") } else { kind.finest_level(&size) },
            numbers::duration(record.seconds),
            summary::warnings(&record.warnings)
        );
        Ok(job.finish(record, text, is_short || doubt.is_some()))
    }
}

/// A row for each sample.
fn csv(samples: &Samples) -> std::io::Result<Vec<u8>> {
    let (titles, columns): (Vec<_>, Vec<_>) = samples.columns().unzip();
    let mut table = csv::Writer::from_writer(Vec::new());
    table.write_record(["sample".to_owned()].into_iter().chain(titles))?;
    for row in 0..samples.samples as usize {
        let numbers = columns.iter().map(|column| format!("{:?}", column[row]));
        table.write_record([row.to_string()].into_iter().chain(numbers))?;
    }
    table.into_inner().map_err(|error| error.into_error())
}
