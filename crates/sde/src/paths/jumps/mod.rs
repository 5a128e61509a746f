//! Paths that jump. Each lane cuts a step short at its next jump, and takes the rest of it in another pass.
//!
//! A process has a *clock*, which starts at a unit exponential and runs down at the process's rate. At 0 the path
//! jumps, and the clock is wound up again. The k-th winding and the k-th marks of a process depend on the sample alone,
//! so fine and coarse paths share them. `draws` gives those numbers.
//!
//! Rare jumps are *stratified*. A sample first runs without them, which shows how far each clock would have run down.
//! It then runs again for each, on a clock that is set to run out, and adds the difference times the chance of that.

mod draws;

use rungs_formula::{Kernel, Real, Registers};

use super::program::{JumpProgram, JumpingPath};
use super::{GridProgram, MAX_SPAN, NORMAL_WORK, Normals, StepObserver};
use crate::jump::MAX_JUMPS;
use draws::{DRAW_WORK, Draws};

fn get<T: Real>(registers: &Registers<T>, row: usize, lane: usize) -> f64 {
    registers.row(row, lane + 1)[lane].into()
}

fn set<T: Real>(registers: &mut Registers<T>, row: usize, lane: usize, value: f64) {
    registers.row_mut(row, lane + 1)[lane] = T::nearest(value);
}

impl JumpProgram {
    /// As [`GridProgram::run`], once for each stratum. Returns the work.
    pub(super) fn run<T: Real>(
        &self,
        walk: &GridProgram,
        registers: &mut Registers<T>,
        normals: &mut Normals,
        observe: &mut StepObserver<T>,
    ) -> f64 {
        let (GridProgram { program, grid, lanes }, mut work) = (walk, 0.0);
        registers.row_mut(program.health, *lanes).fill(T::nearest(0.0));
        for stratum in 0..=self.rare.len() {
            normals.rewind();
            normals.load_randoms(registers, program);
            self.first_splits.iter().for_each(|&row| normals.load(registers.row_mut(row, *lanes)));
            registers.run(&program.start, *lanes, &[]);
            let mut group = Group { walk, jumps: self, registers, draws: Draws::new(normals.noise()), work: 0.0 };
            group.wind_clocks(stratum);
            observe(group.registers, 0.0, 0);
            let (span, mut node, mut times) = (grid.span(0), 0, [0.0; MAX_SPAN + 1]);
            let mut is_last = false;
            while !is_last {
                (0..span).for_each(|piece| normals.load_step(group.registers, walk, piece, node + piece));
                times[..=span].iter_mut().zip(node..).for_each(|(time, node)| *time = grid.time(node));
                node += span;
                is_last = node == grid.steps() || program.all_stopped(group.registers, *lanes);
                for (index, path) in self.paths.iter().enumerate() {
                    let mut record = |registers: &mut Registers<T>| {
                        if let Some(rows) = program.trace.first().filter(|_| index == 0) {
                            observe(registers, times[span], 1);
                            registers.row_mut(rows[0], *lanes).fill(T::nearest(0.0));
                        }
                    };
                    for (step, open) in path.open.iter().enumerate() {
                        let times = &times[step..=step + path.inner.len()];
                        group.run(open, *lanes, times);
                        group.step(path, times, is_last && step + 1 == path.open.len(), &mut record);
                    }
                }
                observe(group.registers, times[span], span);
            }
            self.paths.iter().for_each(|path| group.run(&path.finish[stratum.min(1)], *lanes, &[]));
            let normals = program.randoms.len() + node * program.normals();
            work += group.work + group.draws.work() + program.start.work(*lanes, 8);
            work += (normals * lanes) as f64 * NORMAL_WORK;
        }
        work
    }
}

/// What `count` jumps a path add to the work of a path of so many steps, which have `step_work` each.
pub(crate) fn jump_work(count: f64, steps: usize, step_work: f64, lanes: usize) -> f64 {
    // A step takes one more pass for each jump of the lane that has the most.
    let mean = count / steps as f64;
    let passes = (mean + 3.0 * mean.sqrt()).min(0.5 * mean * lanes as f64);
    passes * steps as f64 * step_work + (1.0 + 3.0 * count) * DRAW_WORK
}

/// A group of paths on its way through one stratum.
struct Group<'a, T> {
    walk: &'a GridProgram,
    jumps: &'a JumpProgram,
    registers: &'a mut Registers<T>,
    draws: Draws,
    work: f64,
}

impl<T: Real> Group<'_, T> {
    fn run(&mut self, kernel: &Kernel, lanes: usize, times: &[f64]) {
        self.registers.run(kernel, lanes, times);
        self.work += kernel.work(lanes, 8);
    }

    /// Sets the clocks for their first jumps, and the chance of the stratum.
    ///
    /// In stratum 0 no rare clock runs out. In stratum s, the s-th does within the time that it ran there, and those
    /// before it do not. So the strata are all the cases, each once.
    fn wind_clocks(&mut self, stratum: usize) {
        let JumpProgram { paths, processes, rare, .. } = self.jumps;
        paths.iter().for_each(|path| self.registers.row_mut(path.weight, self.walk.lanes).fill(T::nearest(1.0)));
        for index in 0..processes.len() {
            let own_stratum = rare.iter().position(|&process| process == index).map(|place| place + 1);
            for lane in 0..self.walk.lanes {
                let is_quiet = own_stratum.is_some() && stratum == 0;
                let winding = if is_quiet {
                    f64::INFINITY
                } else {
                    self.draws.winding(self.registers, processes, index, 0, lane)
                };
                for path in paths {
                    let clock = &path.clocks[index];
                    let spent = get(self.registers, clock.spent_quietly, lane);
                    let (left, chance) = match own_stratum {
                        Some(own) if own < stratum => (spent + winding, libm::exp(-spent)),
                        Some(own) if own == stratum => {
                            let chance = -libm::expm1(-spent);
                            (-libm::log1p(chance * libm::expm1(-winding)), chance)
                        }
                        _ => (winding, 1.0),
                    };
                    let weight = chance * get(self.registers, path.weight, lane);
                    set(self.registers, clock.left, lane, left);
                    set(self.registers, path.weight, lane, weight);
                }
            }
        }
    }

    /// Takes a path across a step that has been opened, jump by jump. `record` is called after each kernel.
    fn step(&mut self, path: &JumpingPath, times: &[f64], is_last: bool, record: &mut impl FnMut(&mut Registers<T>)) {
        // Lanes beyond the last that jumps have reached the step's end.
        let mut lanes = self.walk.lanes;
        loop {
            self.run(&path.advance[usize::from(is_last)], lanes, times);
            record(self.registers);
            let Some(last) = self.registers.row(path.due, lanes).iter().rposition(|&due| due.into() != 0.0) else {
                return;
            };
            lanes = last + 1;
            for lane in 0..lanes {
                if let Some(process) = (get(self.registers, path.due, lane) as usize).checked_sub(1) {
                    self.draw_jump(path, process, lane, times);
                }
            }
            self.run(&path.jump, lanes, &[]);
            record(self.registers);
        }
    }

    /// Draws the marks of a jump that is due, and all that the path needs until its next.
    fn draw_jump(&mut self, path: &JumpingPath, process: usize, lane: usize, times: &[f64]) {
        let (registers, processes, clock) = (&mut *self.registers, &self.jumps.processes, &path.clocks[process]);
        let count = get(registers, clock.count, lane) as usize;
        for (mark, &(row, _)) in processes[process].marks.iter().enumerate() {
            let normal = self.draws.mark(registers, processes, (process, mark), count, lane);
            set(registers, row, lane, normal);
        }
        let winding = self.draws.winding(registers, processes, process, count + 1, lane);
        set(registers, clock.left, lane, winding);
        set(registers, clock.count, lane, (count + 1) as f64);
        if count == MAX_JUMPS {
            set(registers, path.fault[0], lane, -1.0 - process as f64);
        }

        let total = path.clocks.iter().map(|clock| get(registers, clock.count, lane) as usize).sum();
        for (slot, &row) in path.splits.iter().enumerate() {
            set(registers, row, lane, self.draws.after_jump(total, slot, lane));
        }
        // The fine steps that have begun have used theirs. Those of later ones stay, since the fine path takes them too.
        let now = get(registers, path.now, lane);
        for slot in 0..path.inner[0].len() {
            let normal = self.draws.after_jump(total, path.splits.len() + slot, lane);
            let begun = path.inner.iter().zip(times).filter(|(_, start)| **start <= now);
            begun.for_each(|(rows, _)| set(registers, rows[slot], lane, normal));
        }
    }
}
