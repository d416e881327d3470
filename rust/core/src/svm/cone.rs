//! One kink, `max(0, deficit)` or its square, as variables strictly inside a cone.
//!
//! `shortfall - surplus = deficit`. The multiplier `alpha` pairs with the surplus. Under the plain
//! kink `beta = 1 - alpha` pairs with the shortfall, and under its square `alpha = 2 shortfall`.

/// A kink's variables, or their changes.
#[derive(Clone, Copy, Default)]
pub struct Cone {
    pub alpha: f64,
    /// 0 under the square.
    pub beta: f64,
    surplus: f64,
    shortfall: f64,
}

impl Cone {
    pub fn start(deficit: f64, squared: bool) -> Self {
        let (surplus, shortfall) = (1.0, 1.0 + deficit);
        let (alpha, beta) = if squared { (2.0 * shortfall, 0.0) } else { (0.5, 0.5) };
        Self { alpha, beta, surplus, shortfall }
    }

    /// Each is `mu` on the central path.
    pub fn products(&self) -> [f64; 2] {
        [self.alpha * self.surplus, self.beta * self.shortfall]
    }

    pub fn pairs(&self) -> f64 {
        if self.beta == 0.0 { 1.0 } else { 2.0 }
    }

    /// How fast `alpha` grows with the deficit.
    pub fn curvature(&self) -> f64 {
        let give = if self.beta == 0.0 { 0.5 } else { self.shortfall / self.beta };
        (give + self.surplus / self.alpha).recip()
    }

    /// Newton's step towards the products `aims`, if the deficit is to be `deficit`.
    pub fn step(&self, deficit: f64, [of_alpha, of_beta]: [f64; 2]) -> Self {
        let held = if self.beta == 0.0 { self.shortfall } else { of_beta / self.beta };
        let alpha = self.curvature() * (deficit + of_alpha / self.alpha - held);
        let surplus = (of_alpha - self.surplus * alpha) / self.alpha - self.surplus;
        if self.beta == 0.0 {
            return Self { alpha, beta: 0.0, surplus, shortfall: 0.5 * alpha };
        }
        let shortfall = held + self.shortfall * (alpha / self.beta - 1.0);
        Self { alpha, beta: -alpha, surplus, shortfall }
    }

    fn values(&self) -> [f64; 4] {
        [self.alpha, self.beta, self.surplus, self.shortfall]
    }

    /// One over the longest multiple of `step` that stays in the cone.
    pub fn haste(&self, step: &Self) -> f64 {
        let shares = self.values().into_iter().zip(step.values()).map(|(value, by)| -by / value);
        shares.fold(0.0, f64::max)
    }

    pub fn moved(&self, length: f64, step: &Self) -> Self {
        let (from, by) = (self.values(), step.values());
        let [alpha, beta, surplus, shortfall] = std::array::from_fn(|k| from[k] + length * by[k]);
        Self { alpha, beta, surplus, shortfall }
    }
}
