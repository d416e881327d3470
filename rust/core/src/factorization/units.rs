//! The powers of two between the caller's factors and the working ones. Scaling by them is exact.

use super::{TILE, Terms};
use crate::Result;
use crate::kernels::thin::Wide;
use crate::kernels::{centred_copy, centred_reach};
use crate::loss::Factorization;
use crate::memory::{Aligned, zeroed};
use crate::team::{Team, pieces};

/// The power of two that takes `size` to between 1 and 2; 1 for 0.
pub fn normaliser(size: f64) -> f64 {
    if size == 0.0 { 1.0 } else { 2f64.powi(-(size.log2().floor().clamp(-500.0, 500.0) as i32)) }
}

/// Pairs are for the long factor and then the short one.
pub struct Units<'a> {
    loss: &'a Factorization<'a>,
    /// Of the data.
    scale: f64,
    /// Of each component. The two of a component multiply to `scale`.
    factors: [Vec<f64>; 2],
}

impl<'a> Units<'a> {
    pub fn unscaled(loss: &'a Factorization<'a>) -> Self {
        Self { loss, scale: 1.0, factors: [(); 2].map(|()| vec![1.0; loss.rank()]) }
    }

    /// Gives every component of the short factor of `x` a largest entry near 1.
    pub fn new(loss: &'a Factorization<'a>, scale: f64, x: &[f64]) -> Self {
        let columns = x[loss.spans()[1].clone()].chunks(loss.lengths()[1]);
        let short: Vec<_> = columns.map(|column| normaliser(centred_reach(column, 0.0))).collect();
        Self { loss, scale, factors: [short.iter().map(|short| scale / short).collect(), short] }
    }

    /// The penalty of each working component, given that of each factor.
    pub fn terms(&self, terms: [Terms; 2]) -> [Vec<Terms>; 2] {
        [0, 1].map(|side| {
            let Terms { l1, l2, floor } = terms[side];
            let scaled =
                |other: &f64| Terms { l1: l1 * self.scale * other, l2: l2 * other * other, floor };
            self.factors[1 - side].iter().map(scaled).collect()
        })
    }

    /// Both factors of `x`, as panels one after another.
    pub fn panels<T: Wide>(&self, x: &[f64], team: &Team) -> Result<[Aligned<T>; 2]> {
        let rank = self.loss.rank();
        let side = |side: usize| -> Result<_> {
            let len = self.loss.lengths()[side];
            let mut panels = Aligned::zeroed(len.next_multiple_of(TILE) * rank)?;
            let columns = &x[self.loss.spans()[side].clone()];
            let items = panels.chunks_mut(rank * TILE).zip(pieces(len, TILE));
            team.for_each(columns.len(), items, |(panel, rows)| {
                for (j, column) in columns.chunks(len).enumerate() {
                    let out = &mut panel[j * TILE..];
                    centred_copy(&column[rows.clone()], 0.0, self.factors[side][j], out);
                }
            })?;
            Ok(panels)
        };
        Ok([side(0)?, side(1)?])
    }

    /// The inverse of [`Self::panels`].
    pub fn point<T: Wide>(&self, panels: &[Aligned<T>; 2], team: &Team) -> Result<Vec<f64>> {
        let (rank, spans) = (self.loss.rank(), self.loss.spans());
        let mut x = zeroed(spans[0].len() + spans[1].len())?;
        for (side, span) in spans.into_iter().enumerate() {
            let (work, columns) = (span.len(), x[span].chunks_mut(self.loss.lengths()[side]));
            team.for_each(work, columns.enumerate(), |(j, column)| {
                for (piece, panel) in column.chunks_mut(TILE).zip(panels[side].chunks(rank * TILE))
                {
                    centred_copy(&panel[j * TILE..], 0.0, 1.0 / self.factors[side][j], piece);
                }
            })?;
        }
        Ok(x)
    }
}
