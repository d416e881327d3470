//! Minus Cox's log partial likelihood, with Breslow's or Efron's ties.
//!
//! A risk set is the one before it and one more group, and a group grows a row at a time. Each
//! such join is described by the newcomer's share of the hazard, so no sum can overflow. Rows that
//! enter late break that nesting, and `delayed` and `covariances` then do the sums.

mod contrasts;
mod covariances;
mod delayed;
mod dual;
mod nested;
mod periods;
mod risk_sets;
mod spans;
mod tiles;
mod wide;

pub use contrasts::Contrasts;
pub use covariances::{Covariances, Information};
pub use nested::nested_information;
pub use periods::Periods;
pub use risk_sets::{Outcomes, RiskSets};

use super::Loss;
use crate::Result;
use crate::kernels::axpy;
use crate::matrix::{Matrix, Survey};
use crate::memory::zeroed;
use crate::param::Param;
use crate::team::Team;
use delayed::Delayed;
use std::sync::OnceLock;

/// How far a prediction may exceed the one that the running hazards are relative to.
const HEADROOM: f64 = 30.0;

pub struct Cox<'a> {
    pub matrix: Box<dyn Matrix + 'a>,
    pub sets: RiskSets,
    pub weights: Param<'a>,
    /// Added to the predictions.
    pub offsets: Option<&'a [f64]>,
    /// Multiplies the whole loss.
    pub factor: f64,
}

impl Loss for Cox<'_> {
    fn dim(&self) -> usize {
        self.matrix.cols()
    }

    fn evaluate(&self, x: &[f64], gradient: Option<&mut [f64]>, team: &Team) -> Result<f64> {
        let mut point = Hazards::new(self)?;
        let value = point.move_to(x, team)?;
        gradient.map_or(Ok(()), |gradient| point.gradient(None, gradient, team))?;
        Ok(value)
    }
}

/// The loss at one point.
pub struct Hazards<'a> {
    pub loss: &'a Cox<'a>,
    /// Subtracted from the columns, which changes only the rounding.
    pub centres: Option<Vec<f64>>,
    /// For each row: the events that the model expects of it, and those less its own.
    pub expected: Vec<f64>,
    pub slopes: Vec<f64>,
    /// For each place: its row's share of its group so far. A group's first place stands for the
    /// join of the whole group to its risk set.
    shares: Vec<f64>,
    /// The second derivative across each join, without the factor.
    pub curvatures: Vec<f64>,
    /// With entry times, this stands in for `shares` and `curvatures`, which are then empty.
    pub delayed: Option<Delayed<'a>>,
    value: f64,
    least: OnceLock<f64>,
    sizes: OnceLock<Survey>,
}

impl<'a> Hazards<'a> {
    pub fn new(loss: &'a Cox<'a>) -> Result<Self> {
        let (rows, timeline) = (loss.matrix.rows(), loss.sets.timeline.as_ref());
        let places = if timeline.is_some() { 0 } else { loss.sets.rows.len() };
        Ok(Self {
            loss,
            centres: None,
            expected: zeroed(rows)?,
            slopes: zeroed(rows)?,
            shares: zeroed(places)?,
            curvatures: zeroed(places)?,
            delayed: timeline.map(|it| Delayed::new(&loss.sets, it, rows)).transpose()?,
            value: 0.0,
            least: OnceLock::new(),
            sizes: OnceLock::new(),
        })
    }

    pub fn move_to(&mut self, x: &[f64], team: &Team) -> Result<f64> {
        let Cox { matrix, sets, weights, offsets, factor } = self.loss;
        let mut predictions = zeroed(matrix.rows())?;
        matrix.times(x, self.centres.as_deref(), &mut predictions, team)?;
        if let Some(offsets) = offsets {
            axpy(1.0, offsets, &mut predictions);
        }
        if let Some(delayed) = &mut self.delayed {
            self.value = factor * delayed.move_to(&predictions, *weights, &mut self.expected);
            self.expected.iter_mut().for_each(|expected| *expected *= factor);
            self.slopes.copy_from_slice(&self.expected);
            for &row in delayed.events().flat_map(|(_, rows)| rows) {
                self.slopes[row] -= factor * weights.at(row);
            }
            return Ok(self.value);
        }
        let in_order = team.tabulate(&sets.rows[..], 4, |row| predictions[row])?;
        let mut taken = zeroed(sets.groups.len())?;
        self.value = factor * self.join(&in_order, &mut taken);
        self.share_out_events(&taken);
        Ok(self.value)
    }

    /// What is subtracted from a column.
    fn centre(&self, column: usize) -> f64 {
        self.centres.as_ref().map_or(0.0, |centres| centres[column])
    }

    /// The gradient in the given coordinates, or in all.
    pub fn gradient(&self, columns: Option<&[usize]>, out: &mut [f64], team: &Team) -> Result<()> {
        self.loss.matrix.transpose_times(&self.slopes, self.centres.as_deref(), columns, out, team)
    }

    /// Grows the risk sets, and returns the loss. Each group expects `taken` of its own events.
    fn join(&mut self, predictions: &[f64], taken: &mut [f64]) -> f64 {
        let Cox { sets, weights, .. } = self.loss;
        let (mut value, mut lost, mut rest, mut reference) = (0.0, 0.0, 0.0, 0.0);
        for (group, taken) in sets.groups.iter().zip(taken) {
            let top = predictions[group.places.clone()].iter().fold(f64::MIN, |a, &b| a.max(b));
            if group.opens_stratum {
                (rest, reference) = (0.0, top);
            } else if top > reference + HEADROOM {
                (rest, reference) = (rest * (reference - top).exp(), top);
            }
            let (mut own, mut term, mut curvature) = (0.0, 0.0, 0.0);
            for place in group.places.clone() {
                let (weight, log) = (weights.at(sets.rows[place]), predictions[place] - reference);
                let hazard = weight * log.exp();
                own += hazard;
                self.shares[place] = if own > 0.0 { hazard / own } else { 0.0 };
                term -= f64::from(group.deaths > 0.0) * weight * log;
            }
            for (left, weight) in group.stages() {
                let at_risk = rest + left * own;
                let share = left * own / at_risk;
                term += weight * at_risk.ln();
                *taken += weight * share;
                curvature += weight * share * (1.0 - share);
            }
            rest += own;
            self.shares[group.places.start] = own / rest;
            self.curvatures[group.places.start] = curvature;
            // Kahan's sum: the rounding of a plain one would hide the last steps' gains.
            let sum = value + (term - lost);
            (lost, value) = ((sum - value) - (term - lost), sum);
        }
        value
    }

    /// Undoes the joins, and splits the events of each risk set between its two parts.
    fn share_out_events(&mut self, taken: &[f64]) {
        let (Cox { sets, weights, factor, .. }, mut of_rest) = (self.loss, 0.0);
        for (group, taken) in sets.groups.iter().zip(taken).rev() {
            let (first, share) = (group.places.start, self.shares[group.places.start]);
            let mut of_group = share * of_rest + taken;
            of_rest *= 1.0 - share;
            self.curvatures[first] += share * of_rest;
            of_rest = if group.opens_stratum { 0.0 } else { of_rest + (group.deaths - taken) };
            for place in group.places.clone().rev() {
                let (row, mut expected) = (sets.rows[place], of_group);
                if place > first {
                    expected *= self.shares[place];
                    of_group -= expected;
                    self.curvatures[place] = self.shares[place] * of_group;
                }
                let observed = f64::from(group.deaths > 0.0) * weights.at(row);
                (self.expected[row], self.slopes[row]) =
                    (factor * expected, factor * (expected - observed));
            }
        }
    }
}
