//! The stopping rule: what `tol` asks of a certificate.

use super::{Options, Start};
use crate::certificate::Certificate;

const ROUNDING: f64 = 32.0 * f64::EPSILON;
/// The share of the default start's measure below which a run that has stalled has converged.
const FLOOR: f64 = 32.0 * ROUNDING;
/// The share of the default start's objective that counts as zero: its residuals are rounding.
const LEAST_HEIGHT: f64 = f64::EPSILON * f64::EPSILON;
/// The same without a gap. Stationarity cannot show a bound on the way to an optimum at zero, so
/// there it has only to fall by four more digits.
const LEAST_HEIGHT_WITHOUT_GAP: f64 = 1e-8;

pub struct Target {
    tol: f64,
    relative_to_objective: bool,
    reference: Certificate,
    is_dual: bool,
}

impl Target {
    pub fn new(options: &Options, Start { reference, is_dual, .. }: Start) -> Self {
        let Options { tol, relative_to_objective, .. } = *options;
        Self { tol, relative_to_objective, reference, is_dual }
    }

    /// Where the default start is already optimal, a given start has to set the scale.
    pub(super) fn begin_at(&mut self, first: Certificate) {
        if self.scale() == 0.0 {
            self.reference = first;
        }
    }

    /// The size of the objective that the user asked to minimise.
    pub fn height(&self, found: &Certificate) -> f64 {
        if self.is_dual { found.measure() - found.objective } else { found.objective.abs() }
    }

    /// The value of [`Certificate::measure`] at which a run at `found` has converged.
    pub fn at(&self, found: &Certificate) -> f64 {
        let size = self.reference.objective.abs();
        let floor = ROUNDING * if self.reference.gap.is_some() { size } else { size.sqrt() };
        // A default start that is optimal but for rounding cannot be improved by a factor of `tol`.
        let floor = if self.reference.measure() <= floor { floor } else { 0.0 };
        let share = match (self.height(found) / self.height(&self.reference), found.gap) {
            (share, _) if share.is_nan() || !self.relative_to_objective => 1.0,
            (share, Some(_)) => share.clamp(LEAST_HEIGHT, 1.0),
            (share, None) => share.clamp(LEAST_HEIGHT_WITHOUT_GAP, 1.0).sqrt(),
        };
        floor.max(self.tol * share * self.scale())
    }

    pub(super) fn is_met(&self, found: &Certificate) -> bool {
        let target = self.at(found);
        self.tol > 0.0 && found.measure() <= target && target.is_finite()
    }

    /// Whether `found` counts as converged, if the run can get no further.
    pub(super) fn is_at_floor(&self, found: &Certificate) -> bool {
        let floor = self.tol.min(FLOOR) * self.scale();
        found.measure() <= floor && floor.is_normal()
    }

    /// With stationarity as a share of the default start's.
    pub(super) fn relative(&self, mut certificate: Certificate) -> Certificate {
        let rounding = ROUNDING * self.reference.objective.abs().sqrt();
        if self.reference.stationarity > rounding {
            certificate.stationarity /= self.reference.stationarity;
        } else if rounding > 0.0 {
            // The default start is itself stationary, so the objective has to set the scale.
            certificate.stationarity *= ROUNDING / rounding;
        }
        certificate
    }

    fn scale(&self) -> f64 {
        match self.reference.gap {
            Some(_) if self.relative_to_objective => self.height(&self.reference),
            _ => self.reference.measure(),
        }
    }
}
