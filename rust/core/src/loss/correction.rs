//! A dual point that some columns' units cannot spoil.
//!
//! The slopes are a poor dual point where a column is huge beside its penalty: an error in that
//! column's gradient that costs the objective nothing makes them infeasible, or the gap large. A
//! linearised Newton step on such columns removes the error down to rounding, which is then
//! forgiven: the gap holds for data that differ from the given by that rounding.

use crate::Result;
use crate::certificate::{Live, Penalised};
use crate::cholesky::Cholesky;
use crate::kernels::{centred_sum, dot};
use crate::matrix::{Matrix, Scaled, Survey, SurveyRequest, survey};
use crate::memory::zeroed;
use crate::param::Param;
use crate::team::Team;
use std::sync::OnceLock;

/// With more coordinates than this, the step costs more than the solve.
pub const MOST_CORRECTED: usize = 1000;
/// The rounding of a long inner product, over the product of the two norms.
const ROUNDING: f64 = 1e-13;
/// Solves with one factor. Each removes most of what the ridge and rounding left of the last.
const REFINEMENTS: usize = 6;
/// Relative to a unit diagonal: just enough for dependent columns.
const RIDGE: f64 = 1e-14;
/// Rows that a free column separates end at zero, which a linearised step just overshoots. A dual
/// below this share of its slope is taken for one of them.
const SEPARATED: f64 = 1e-3;

/// How a loss sees `x`: output `k` is the matrix times the `k`-th run of `x`, plus any intercept.
pub struct Design<'a> {
    pub matrix: &'a dyn Matrix,
    pub weights: Param<'a>,
    pub outputs: usize,
    pub intercept: bool,
    /// Keeps the columns' sizes from one gap to the next.
    pub sizes: &'a OnceLock<Survey>,
}

/// A sum over rows, at one point. Vectors hold output after output, and carry the rows' weights.
pub trait Linearised {
    fn design(&self) -> Design<'_>;
    fn slopes(&self) -> Result<Vec<f64>>;
    /// Each row's second derivative in two outputs: nonnegative if they are one, else nonpositive.
    fn curvatures(&self, first: usize, second: usize) -> Result<Vec<f64>>;
    /// Adds each row's second derivatives times its `moves`.
    fn bend(&self, moves: &[f64], duals: &mut [f64]);
    /// The rows' Fenchel-Young terms at `scale · duals`.
    fn rows_gap(&self, duals: &[f64], scale: f64, team: &Team) -> Result<f64>;
}

/// The free coordinates and, up to `most` in all, the moving ones that are stiffest: whose columns
/// are longest beside their penalty's slope. Ascending.
pub fn stiffest(
    terms: &Penalised,
    live: &Live,
    (x, curvatures): (&[f64], &[f64]),
    most: usize,
) -> Result<Vec<usize>> {
    let (slopes, free) = (terms.derivative(live, x)?, terms.duality.free());
    let mut chosen: Vec<usize> =
        (0..x.len()).filter(|&j| !slopes[j].is_nan() && curvatures[j] > 0.0).collect();
    let softness = |j: &usize| slopes[*j].abs() / curvatures[*j].sqrt();
    if chosen.len() > most {
        chosen.select_nth_unstable_by(most, |a, b| softness(a).total_cmp(&softness(b)));
        chosen.truncate(most);
    }
    chosen.extend(free);
    chosen.sort_unstable();
    chosen.dedup();
    Ok(chosen)
}

/// The gap at `x` after a step on `chosen`, which ascend and include every free coordinate.
/// Infinite if the step fails.
pub fn corrected_gap(
    rows: &dyn Linearised,
    (terms, live): (&Penalised, &Live),
    x: &[f64],
    chosen: &[usize],
    team: &Team,
) -> Result<f64> {
    let step = Correction::new(rows, chosen, team)?;
    // What the gradient would be at the optimum, were that at `x`; 0 where a kink leaves a choice.
    let mut aims = terms.derivative(live, x)?;
    aims.iter_mut().for_each(|aim| *aim = if aim.is_nan() { 0.0 } else { -*aim });
    let bends = terms.curvature(x, chosen);
    let Some(duals) = step.duals(&mut aims, &bends)? else { return Ok(f64::INFINITY) };

    let (Design { matrix, .. }, mut gradient) = (&step.design, zeroed(x.len())?);
    for (duals, out) in duals.chunks(matrix.rows()).zip(gradient.chunks_mut(matrix.cols())) {
        matrix.transpose_times(duals, step.centres(), None, out, team)?;
    }
    let (size, mut forgiven) = (step.size(&duals), 0.0);
    for (j, (gradient, aim)) in gradient.iter_mut().zip(aims).enumerate() {
        let (error, rounding) = (*gradient - aim, size * step.rounding(Some(j % matrix.cols())));
        *gradient =
            if error.abs() <= rounding { aim } else { *gradient - rounding.copysign(error) };
        forgiven += error.abs().min(rounding) * x[j].abs();
    }
    if terms.duality.free().iter().any(|&j| gradient[j] != 0.0) {
        return Ok(f64::INFINITY);
    }
    let (at, rows_gap) = ((x, &gradient[..]), |scale| rows.rows_gap(&duals, scale, team));
    let gap = terms.best_gap(&terms.scan(at, team)?, at, team, rows_gap)? + forgiven;
    Ok(if gap.is_nan() { f64::INFINITY } else { gap.max(0.0) })
}

/// The Newton system in the chosen coordinates, followed by the intercepts.
struct Correction<'a> {
    rows: &'a dyn Linearised,
    design: Design<'a>,
    sizes: &'a Survey,
    chosen: &'a [usize],
    /// The columns that `chosen` are in, ascending.
    columns: Vec<usize>,
    /// Each variable's output, and its position in `columns`; the intercept's is past their end.
    places: Vec<(usize, usize)>,
    root_weight: f64,
    team: &'a Team,
}

impl<'a> Correction<'a> {
    fn new(rows: &'a dyn Linearised, chosen: &'a [usize], team: &'a Team) -> Result<Self> {
        let design = rows.design();
        let Design { matrix, weights, intercept, .. } = design;
        let sizes = match design.sizes.get() {
            Some(sizes) => sizes,
            None => {
                let request =
                    SurveyRequest { weights, centred: intercept, probe: None, sketch: false };
                let found = survey(matrix, &request, team)?;
                design.sizes.get_or_init(|| found)
            }
        };
        let cols = matrix.cols();
        let mut columns: Vec<usize> = chosen.iter().map(|j| j % cols).collect();
        columns.sort_unstable();
        columns.dedup();
        let place = |j: &usize| (j / cols, columns.partition_point(|&column| column < j % cols));
        let intercepts = (0..design.outputs).filter(|_| intercept).map(|k| (k, columns.len()));
        let places = chosen.iter().map(place).chain(intercepts).collect();
        let root_weight = weights.sum(matrix.rows()).sqrt();
        Ok(Self { rows, design, sizes, chosen, columns, places, root_weight, team })
    }

    fn centres(&self) -> Option<&[f64]> {
        self.design.intercept.then_some(&self.sizes.centres)
    }

    /// The norm of `duals`, against that of weighted columns.
    fn size(&self, duals: &[f64]) -> f64 {
        let square = |(i, dual): (usize, &f64)| match self.design.weights.at(i) {
            0.0 => 0.0,
            weight => dual * dual / weight,
        };
        let outputs = duals.chunks(self.design.matrix.rows());
        outputs.flat_map(|duals| duals.iter().enumerate().map(square)).sum::<f64>().sqrt()
    }

    /// Of the product of a column, or of the intercept's ones, with duals of size 1.
    fn rounding(&self, column: Option<usize>) -> f64 {
        let Some(j) = column else { return ROUNDING * self.root_weight };
        let of_entries = 4.0 * f64::EPSILON * self.sizes.centres[j].abs() * self.root_weight;
        ROUNDING * self.sizes.squares[j].sqrt() + of_entries
    }

    /// The products of `vector` with `columns`, and then with ones.
    fn products(&self, vector: &[f64]) -> Result<Vec<f64>> {
        let (matrix, mut found) = (self.design.matrix, vec![0.0; self.columns.len()]);
        if !found.is_empty() {
            let columns = Some(&self.columns[..]);
            matrix.transpose_times(vector, self.centres(), columns, &mut found, self.team)?;
        }
        found.push(centred_sum(vector, 0.0));
        Ok(found)
    }

    /// The loss's Hessian, whole.
    fn hessian(&self) -> Result<Vec<f64>> {
        let (width, size) = (self.columns.len(), self.places.len());
        let mut hessian = zeroed(size * size)?;
        let members = |output| (0..size).filter(move |&a| self.places[a].0 == output);
        let members: Vec<Vec<usize>> =
            (0..self.design.outputs).map(|k| members(k).collect()).collect();
        for (k, l) in (0..members.len()).flat_map(|k| (0..=k).map(move |l| (k, l))) {
            if members[k].is_empty() || members[l].is_empty() {
                continue;
            }
            let curvatures = self.rows.curvatures(k, l)?;
            let roots: Vec<f64> = curvatures.iter().map(|it| it.abs().sqrt()).collect();
            let factor = Scaled {
                matrix: self.design.matrix,
                row_scales: Some(&roots),
                centres: self.columns.iter().map(|&j| self.sizes.centres[j]).collect(),
                columns: self.columns.clone(),
                factors: vec![1.0; width],
            };
            let gram = if width > 0 { factor.gram::<f64>(width, self.team)? } else { Vec::new() };
            let (border, sign) = (self.products(&curvatures)?, if k == l { 1.0 } else { -1.0 });
            for (&a, &b) in members[k].iter().flat_map(|a| members[l].iter().map(move |b| (a, b))) {
                let (i, j) = (self.places[a].1, self.places[b].1);
                let (i, j) = (i.max(j), i.min(j));
                let entry = if i == width { border[j] } else { sign * gram[j * width + i] };
                (hessian[a * size + b], hessian[b * size + a]) = (entry, entry);
            }
        }
        Ok(hessian)
    }

    /// The slopes after the step, if each output's sum to zero where it has an intercept. `aims`
    /// move with the step, by `bends`: the penalty's Hessian in the chosen coordinates.
    fn duals(&self, aims: &mut [f64], bends: &[f64]) -> Result<Option<Vec<f64>>> {
        let (count, size, mut hessian) = (self.chosen.len(), self.places.len(), self.hessian()?);
        for (bends, row) in bends.chunks(count.max(1)).zip(hessian.chunks_mut(size.max(1))) {
            row.iter_mut().zip(bends).for_each(|(entry, bend)| *entry += bend);
        }
        let unit = |a: usize| match (self.columns.get(self.places[a].1), hessian[a * size + a]) {
            (Some(&j), _) if self.sizes.squares[j] == 0.0 => 0.0,
            (_, diagonal) if diagonal < f64::MIN_POSITIVE => 0.0,
            (_, diagonal) => diagonal.sqrt().recip(),
        };
        let units: Vec<f64> = (0..size).map(unit).collect();
        let entry = |a: usize, b: usize| hessian[b * size + a] * units[a] * units[b];
        let Some(cholesky) = Cholesky::new(size, RIDGE, entry)? else { return Ok(None) };

        let slopes = self.rows.slopes()?;
        let (mut duals, length) = (slopes.clone(), self.size(&slopes));
        let rounding = |a: usize| self.rounding(self.columns.get(self.places[a].1).copied());
        for _ in 0..REFINEMENTS {
            let mut step = self.errors(&duals, aims)?;
            if step.iter().enumerate().all(|(a, error)| error.abs() <= 0.01 * length * rounding(a))
            {
                break;
            }
            step.iter_mut().zip(&units).for_each(|(step, unit)| *step *= -unit);
            cholesky.solve(&mut step);
            step.iter_mut().zip(&units).for_each(|(step, unit)| *step *= unit);
            self.rows.bend(&self.moves(&step)?, &mut duals);
            for (&j, bends) in self.chosen.iter().zip(bends.chunks(count.max(1))) {
                aims[j] -= dot(bends, &step[..count]);
            }
        }
        let negligible = f64::EPSILON * crate::kernels::centred_reach(&slopes, 0.0);
        for (dual, slope) in duals.iter_mut().zip(slopes) {
            let overshot = *dual * slope < 0.0 && dual.abs() <= negligible;
            *dual = if overshot || dual.abs() <= SEPARATED * slope.abs() { 0.0 } else { *dual };
        }
        let sums = duals.chunks(self.design.matrix.rows()).map(|duals| centred_sum(duals, 0.0));
        let balanced = sums.map(f64::abs).all(|sum| sum <= length * self.rounding(None));
        Ok((balanced || !self.design.intercept).then_some(duals))
    }

    /// The gradient that `duals` give in each variable, less its aim.
    fn errors(&self, duals: &[f64], aims: &[f64]) -> Result<Vec<f64>> {
        let outputs = duals.chunks(self.design.matrix.rows()).map(|duals| self.products(duals));
        let products = outputs.collect::<Result<Vec<_>>>()?;
        let aim = |a: usize| self.chosen.get(a).map_or(0.0, |&j| aims[j]);
        Ok(self.places.iter().enumerate().map(|(a, &(k, i))| products[k][i] - aim(a)).collect())
    }

    /// How `step` changes the outputs.
    fn moves(&self, step: &[f64]) -> Result<Vec<f64>> {
        let Design { matrix, outputs, .. } = self.design;
        let (mut x, mut moves) =
            (zeroed(outputs * matrix.cols())?, zeroed(outputs * matrix.rows())?);
        self.chosen.iter().zip(step).for_each(|(&j, &step)| x[j] = step);
        for (k, (x, out)) in
            x.chunks(matrix.cols()).zip(moves.chunks_mut(matrix.rows())).enumerate()
        {
            matrix.times(x, self.centres(), out, self.team)?;
            let intercept = step.get(self.chosen.len() + k).unwrap_or(&0.0);
            out.iter_mut().for_each(|out| *out += intercept);
        }
        Ok(moves)
    }
}
