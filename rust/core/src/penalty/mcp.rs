//! The minimax concave penalty: its slope falls from `alpha` to 0 over `gamma · alpha`.

use super::Shape;

pub struct Mcp {
    pub gamma: f64,
}

impl Shape for Mcp {
    fn value(&self, size: f64, alpha: f64) -> f64 {
        let size = size.min(self.gamma * alpha);
        size * (alpha - 0.5 * size / self.gamma)
    }

    fn slope(&self, size: f64, alpha: f64) -> f64 {
        (alpha - size / self.gamma).max(0.0)
    }

    fn prox(&self, size: f64, alpha: f64, step: f64) -> f64 {
        let flat = self.gamma * alpha;
        match step < self.gamma {
            true if size >= flat => size,
            true => (size - step * alpha).max(0.0) / (1.0 - step / self.gamma),
            false => self.best_of([flat, size.max(flat)], size, alpha, step),
        }
    }
}
