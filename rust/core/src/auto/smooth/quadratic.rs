//! A quadratic: the Hessian is the working set's rows and columns of `Q`.

use super::{Costs, Modelled, Request, Smooth, reciprocal, scales};
use crate::Result;
use crate::auto::hessian::{AnyModel, Gram, Hessian, Model, SparseSquare};
use crate::loss::{Loss, Quadratic};
use crate::matrix::{Matrix, column_squares};
use crate::memory::zeroed;
use crate::team::Team;

struct QuadraticSmooth<'a> {
    loss: &'a Quadratic<'a>,
    curvatures: Vec<f64>,
    gradient: Vec<f64>,
    /// The last working set, and its Hessian.
    cache: Option<(Vec<usize>, Box<dyn Hessian<f64>>)>,
}

impl Modelled for Quadratic<'_> {
    fn matrix(&self) -> &dyn Matrix {
        &*self.matrix
    }

    fn smooth(&self, _: bool, team: &Team) -> Result<Box<dyn Smooth + '_>> {
        let mut curvatures = column_squares(&*self.matrix, team)?;
        for (j, curvature) in curvatures.iter_mut().enumerate() {
            let mut diagonal = 0.0;
            self.matrix.visit(&[j], j..j + 1, &mut |_, entry| diagonal = entry[0]);
            // Where Q is not positive, the column's norm still gives a step that descends.
            *curvature = if diagonal > 0.0 { diagonal } else { curvature.sqrt() };
        }
        Ok(Box::new(QuadraticSmooth {
            loss: self,
            curvatures,
            gradient: zeroed(self.dim())?,
            cache: None,
        }))
    }
}

impl Smooth for QuadraticSmooth<'_> {
    fn costs(&self) -> Costs {
        Costs { affordable: f64::INFINITY, ..Costs::of(&*self.loss.matrix) }
    }

    fn curvatures(&self) -> &[f64] {
        &self.curvatures
    }

    fn is_quadratic(&self) -> bool {
        true
    }

    fn move_to(&mut self, x: &[f64], team: &Team) -> Result<f64> {
        self.loss.evaluate(x, Some(&mut self.gradient), team)
    }

    fn gradient(&self, coordinates: Option<&[usize]>, out: &mut [f64], _: &Team) -> Result<()> {
        let coordinate = |k: usize| coordinates.map_or(k, |coordinates| coordinates[k]);
        out.iter_mut().enumerate().for_each(|(k, out)| *out = self.gradient[coordinate(k)]);
        Ok(())
    }

    fn flat_slope(&self, coordinate: usize) -> f64 {
        self.loss.linear[coordinate]
    }

    fn model(&mut self, request: Request, team: &Team) -> Result<AnyModel<'_>> {
        let (matrix, coordinates) = (&*self.loss.matrix, request.coordinates);
        let scales = scales(&self.curvatures, coordinates, team)?;
        let cache = match self.cache.take().filter(|kept| kept.0 == coordinates) {
            Some(kept) => kept,
            None => {
                let factors: Vec<f64> = scales.iter().map(|&scale| reciprocal(scale)).collect();
                let hessian: Box<dyn Hessian<f64>> = match matrix.is_sparse() {
                    true => Box::new(SparseSquare::new(matrix, coordinates, &factors, team)?),
                    false => Box::new(Gram::picked(matrix, coordinates, &factors, team)?),
                };
                (coordinates.to_vec(), hessian)
            }
        };
        let hessian = &*self.cache.insert(cache).1;
        Ok(AnyModel::Double(Model { hessian, scales, most_sweeps: f64::INFINITY }))
    }
}
