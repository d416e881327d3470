//! The smoothly clipped absolute deviation: L1 up to `alpha`, flat from `gamma · alpha`.

use super::Shape;

pub struct Scad {
    pub gamma: f64,
}

impl Shape for Scad {
    fn value(&self, size: f64, alpha: f64) -> f64 {
        let size = size.min(self.gamma * alpha);
        alpha * size - 0.5 * (size - alpha).max(0.0).powi(2) / (self.gamma - 1.0)
    }

    fn slope(&self, size: f64, alpha: f64) -> f64 {
        ((self.gamma * alpha - size) / (self.gamma - 1.0)).clamp(0.0, alpha)
    }

    fn prox(&self, size: f64, alpha: f64, step: f64) -> f64 {
        let (flat, bend) = (self.gamma * alpha, self.gamma - 1.0);
        let shrunk = (size - step * alpha).max(0.0);
        match step < bend {
            true if size >= flat => size,
            true if shrunk <= alpha => shrunk,
            true => (bend * size - step * flat) / (bend - step),
            false => self.best_of([shrunk.min(alpha), size.max(flat)], size, alpha, step),
        }
    }
}
