//! A Cholesky factor of a Hessian in a few coordinates, followed by any intercepts.
//!
//! The columns are always centred first, since products of large means would round away all else.
//! Without an intercept, the means come back by a change of variables in which one coordinate of
//! each output carries them all.

use super::Design;
use crate::Result;
use crate::cholesky::Cholesky;
use crate::kernels::centred_sum;
use crate::matrix::Scaled;
use crate::memory::zeroed;
use crate::team::Team;
use std::ops::Range;

/// Relative to a unit diagonal: just enough for dependent columns.
const RIDGE: f64 = 16.0 * f64::EPSILON;

/// The columns that some coordinates are in.
pub struct Chosen<'a> {
    pub design: Design<'a>,
    /// Ascending.
    pub columns: Vec<usize>,
    /// The output and the position in `columns` of each coordinate, and then of each output's
    /// intercept, which is past their end.
    pub places: Vec<(usize, usize)>,
    pub team: &'a Team,
}

impl<'a> Chosen<'a> {
    /// `coordinates` ascend.
    pub fn new(design: Design<'a>, coordinates: &[usize], team: &'a Team) -> Self {
        let cols = design.matrix.cols();
        let mut columns: Vec<usize> = coordinates.iter().map(|j| j % cols).collect();
        columns.sort_unstable();
        columns.dedup();
        let place = |j: &usize| (j / cols, columns.partition_point(|&column| column < j % cols));
        let intercepts = (0..design.outputs).map(|k| (k, columns.len()));
        let places = coordinates.iter().map(place).chain(intercepts).collect();
        Self { design, columns, places, team }
    }

    /// The products of `vector` with the columns, and then with ones.
    pub fn products(&self, vector: &[f64], centres: Option<&[f64]>) -> Result<Vec<f64>> {
        let (matrix, mut found) = (self.design.matrix, vec![0.0; self.columns.len()]);
        if !found.is_empty() {
            matrix.transpose_times(vector, centres, Some(&self.columns), &mut found, self.team)?;
        }
        found.push(centred_sum(vector, 0.0));
        Ok(found)
    }

    fn count(&self) -> usize {
        self.places.len() - self.design.outputs
    }

    /// The coordinates of one output.
    fn of_output(&self, output: usize) -> Range<usize> {
        let before = |output| self.places[..self.count()].partition_point(|place| place.0 < output);
        before(output)..before(output + 1)
    }

    /// The loss's Hessian in `places`, whole, for centred columns. `curvatures` gives each row's
    /// second derivative in two outputs: nonnegative if they are one, else nonpositive or empty.
    pub fn hessian(&self, curvatures: &dyn Fn(usize, usize) -> Vec<f64>) -> Result<Vec<f64>> {
        let centres = &self.design.sizes(self.team)?.centres;
        let (width, size) = (self.columns.len(), self.places.len());
        let mut hessian = zeroed(size * size)?;
        let members = |output| self.of_output(output).chain([self.count() + output]);
        for (k, l) in (0..self.design.outputs).flat_map(|k| (0..=k).map(move |l| (k, l))) {
            let curvatures = curvatures(k, l);
            if curvatures.is_empty() {
                continue;
            }
            let roots: Vec<f64> = curvatures.iter().map(|it| it.abs().sqrt()).collect();
            let factor = Scaled {
                matrix: self.design.matrix,
                row_scales: Some(&roots),
                centres: self.columns.iter().map(|&j| centres[j]).collect(),
                columns: self.columns.clone(),
                factors: vec![1.0; width],
            };
            let gram = if width > 0 { factor.gram::<f64>(width, self.team)? } else { Vec::new() };
            let border = self.products(&curvatures, Some(centres))?;
            let sign = if k == l { 1.0 } else { -1.0 };
            for (a, b) in members(k).flat_map(|a| members(l).map(move |b| (a, b))) {
                let (i, j) = (self.places[a].1, self.places[b].1);
                let (i, j) = (i.max(j), i.min(j));
                let entry = if i == width { border[j] } else { sign * gram[j * width + i] };
                (hessian[a * size + b], hessian[b * size + a]) = (entry, entry);
            }
        }
        Ok(hessian)
    }

    /// `hessian` is as [`Self::hessian`] gives it, and `bend` is the penalty's. `None` if the sum
    /// has overflowed.
    pub fn factor(
        &self,
        mut hessian: Vec<f64>,
        bend: &dyn Fn(usize, usize) -> f64,
    ) -> Result<Option<Factor>> {
        let (sizes, count, stride) =
            (self.design.sizes(self.team)?, self.count(), self.places.len());
        for (a, row) in hessian.chunks_mut(stride).take(count).enumerate() {
            row[..count].iter_mut().enumerate().for_each(|(b, entry)| *entry += bend(a, b));
        }
        let column = |a: usize| self.columns[self.places[a].1];
        let mut carriers = Vec::new();
        for output in (0..self.design.outputs).filter(|_| !self.design.intercept) {
            let members = self.of_output(output);
            let centres = members.clone().map(|a| sizes.centres[column(a)]).collect();
            carriers.extend(Carrier::of(&mut hessian, stride, (members, count + output), centres));
        }
        let size = if self.design.intercept { stride } else { count };
        let unit = |a: usize| match hessian[a * stride + a] {
            _ if self.design.intercept && a < count && sizes.squares[column(a)] == 0.0 => 0.0,
            diagonal if diagonal < f64::MIN_POSITIVE => 0.0,
            diagonal => diagonal.sqrt().recip(),
        };
        let units: Vec<f64> = (0..size).map(unit).collect();
        let entry = |a: usize, b: usize| hessian[b * stride + a] * units[a] * units[b];
        let cholesky = Cholesky::on(self.team, size, RIDGE, entry)?;
        Ok(cholesky.map(|cholesky| Factor { carriers, units, cholesky }))
    }
}

/// In the new variables, `carrier` alone moves the output's mean: each of the other `members` takes
/// its ratio of the carrier's column away from its own.
struct Carrier {
    members: Range<usize>,
    carrier: usize,
    ratios: Vec<f64>,
}

impl Carrier {
    /// Changes `hessian` to the new variables, where `mean` is the members times their `centres`.
    fn of(
        hessian: &mut [f64],
        stride: usize,
        (members, mean): (Range<usize>, usize),
        centres: Vec<f64>,
    ) -> Option<Self> {
        // The column most like a constant, so that no other gains much of a spread.
        let likeness = |(a, centre): &(usize, &f64)| centre.abs() / hessian[a * stride + a].sqrt();
        let candidates = members.clone().zip(&centres).filter(|(_, centre)| **centre != 0.0);
        let (carrier, &own) = candidates.max_by(|a, b| likeness(a).total_cmp(&likeness(b)))?;
        let mut ratios: Vec<f64> = centres.iter().map(|centre| centre / own).collect();
        ratios[carrier - members.start] = 0.0;
        let new = Self { members, carrier, ratios };
        // By rows, and after a transposition by columns.
        for _ in 0..2 {
            for row in hessian.chunks_mut(stride) {
                new.gradient(row);
                row[carrier] += own * row[mean];
            }
            for a in 0..stride {
                (0..a).for_each(|b| hessian.swap(a * stride + b, b * stride + a));
            }
        }
        Some(new)
    }

    /// Takes a gradient to the new variables.
    fn gradient(&self, gradient: &mut [f64]) {
        let carried = gradient[self.carrier];
        let members = gradient[self.members.clone()].iter_mut();
        members.zip(&self.ratios).for_each(|(entry, ratio)| *entry -= ratio * carried);
    }

    /// Takes a step back from them.
    fn step(&self, step: &mut [f64]) {
        step[self.carrier] -= crate::kernels::dot(&step[self.members.clone()], &self.ratios);
    }
}

pub struct Factor {
    carriers: Vec<Carrier>,
    /// The reciprocal roots of the diagonal.
    units: Vec<f64>,
    cholesky: Cholesky,
}

impl Factor {
    pub fn solve(&self, mut vector: Vec<f64>) -> Vec<f64> {
        self.carriers.iter().for_each(|carrier| carrier.gradient(&mut vector));
        vector.iter_mut().zip(&self.units).for_each(|(entry, unit)| *entry *= unit);
        self.cholesky.solve(&mut vector);
        vector.iter_mut().zip(&self.units).for_each(|(entry, unit)| *entry *= unit);
        self.carriers.iter().for_each(|carrier| carrier.step(&mut vector));
        vector
    }
}
