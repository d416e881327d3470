//! A worker's view of the variables, and the cheapest way to a block's gradient from it.

use crate::blocks::Block;
use crate::kernels::dot;
use crate::loss::linear::weighted;
use crate::loss::{Linear, Loss};
use crate::matrix::{self, Matrix, Order, Scaled};
use crate::memory::zeroed;
use crate::team::Team;
use crate::{Result, ensure};

#[derive(Default)]
pub struct View {
    pub x: Vec<f64>,
    /// For a linear loss `A x` and the offsets, kept in step with `x`; for least squares, less the targets.
    pub image: Vec<f64>,
    /// The rows' slopes at `image`, or empty if it has changed since.
    slopes: Vec<f64>,
    rows: Vec<usize>,
    scratch: Vec<f64>,
    spread: Vec<f64>,
    /// For a rule to use.
    pub(super) spare: [Vec<f64>; 2],
}

impl View {
    pub fn copy_from(&mut self, other: &Self) -> Result<()> {
        if self.x.is_empty() {
            (self.x, self.image) = (zeroed(other.x.len())?, zeroed(other.image.len())?);
        }
        self.x.copy_from_slice(&other.x);
        self.image.copy_from_slice(&other.image);
        self.slopes.clear();
        Ok(())
    }

    /// As [`Model::set`], given what [`Model::image_change`] found.
    pub fn set_with_change(
        &mut self,
        block: Block,
        values: impl Iterator<Item = f64>,
        change: impl Iterator<Item = f64>,
    ) {
        block.coordinates.iter().zip(values).for_each(|(&j, value)| self.x[j] = value);
        self.image.iter_mut().zip(change).for_each(|(image, change)| *image += change);
        self.slopes.clear();
    }
}

#[derive(Clone, Copy)]
pub enum Model<'a> {
    /// The image is the residual, and the slopes are `weight` times it.
    Residual {
        loss: &'a Linear<'a>,
        weight: f64,
    },
    Rows(&'a Linear<'a>),
    /// The gradient is `matrix · x + linear`, so `x` is all that a view needs.
    Quadratic {
        matrix: &'a dyn Matrix,
        linear: &'a [f64],
    },
    General(&'a dyn Loss),
}

impl<'a> Model<'a> {
    pub fn of(loss: &'a dyn Loss) -> Result<Self> {
        if let Some(loss) = loss.as_quadratic() {
            return Ok(Self::Quadratic { matrix: &*loss.matrix, linear: loss.linear });
        }
        let Some(loss) = loss.as_linear() else { return Ok(Self::General(loss)) };
        ensure!(!loss.intercept, "only Auto solves for an intercept");
        let weight = loss.weights.at(0) * loss.row_loss.max_curvature();
        let is_residual = loss.row_loss.is_quadratic() && loss.weights.each().is_none();
        Ok(if is_residual { Self::Residual { loss, weight } } else { Self::Rows(loss) })
    }

    #[inline]
    fn linear(&self) -> Option<&'a Linear<'a>> {
        match *self {
            Self::Residual { loss, .. } | Self::Rows(loss) => Some(loss),
            _ => None,
        }
    }

    pub fn has_dense_image(&self) -> bool {
        self.linear().is_some_and(|loss| !loss.matrix.is_sparse())
    }

    /// The entries that an epoch streams, if that is known.
    pub fn work(&self) -> Option<usize> {
        match self {
            Self::Quadratic { matrix, .. } => Some(matrix.stored()),
            _ => self.linear().map(|loss| loss.matrix.stored()),
        }
    }

    /// A view of `x`, computed afresh.
    pub fn view(&self, x: Vec<f64>, team: &Team) -> Result<View> {
        let mut image = Vec::new();
        if let Some(loss) = self.linear() {
            image = zeroed(loss.matrix.rows())?;
            loss.matrix.times(&x, None, &mut image, team)?;
        }
        Ok(self.view_at(x, image))
    }

    /// A view of `x`, given `A x` for a linear loss.
    pub fn view_at(&self, x: Vec<f64>, mut image: Vec<f64>) -> View {
        self.linear().inspect(|loss| loss.add_offsets(&mut image));
        if let Self::Residual { loss, .. } = self {
            let at_zero =
                |i| loss.row_loss.slope(0.0, loss.targets.at(i)) / loss.row_loss.max_curvature();
            image.iter_mut().enumerate().for_each(|(i, image)| *image += at_zero(i));
        }
        View { x, image, ..View::default() }
    }

    #[inline]
    pub fn set(&self, block: Block, values: impl Iterator<Item = f64>, view: &mut View) {
        for (&j, value) in block.coordinates.iter().zip(values) {
            let old = std::mem::replace(&mut view.x[j], value);
            if let Some(loss) = self.linear().filter(|_| value != old) {
                loss.matrix.column_axpy(j, value - old, &mut view.image);
                view.slopes.clear();
            }
        }
    }

    /// What moving a block adds to the image.
    pub fn image_change(&self, block: Block, from: &[f64], to: &[f64], out: &mut Vec<f64>) {
        out.clear();
        let Some(loss) = self.linear() else { return };
        out.resize(loss.matrix.rows(), 0.0);
        for ((&j, from), to) in block.coordinates.iter().zip(from).zip(to) {
            if from != to {
                loss.matrix.column_axpy(j, to - from, out);
            }
        }
    }

    #[inline]
    pub fn gradient(&self, block: Block, view: &mut View, out: &mut Vec<f64>) -> Result<()> {
        let View { x, image, slopes, rows, scratch, .. } = view;
        let columns = block.coordinates.iter().copied();
        out.clear();
        match *self {
            Self::Residual { loss, weight } => {
                out.extend(columns.map(|j| weight * loss.matrix.column_dot(j, image)));
            }
            Self::Rows(loss) => {
                let slope = |i| {
                    weighted(loss.weights.at(i), loss.row_loss.slope(image[i], loss.targets.at(i)))
                };
                if loss.matrix.is_sparse() {
                    out.extend(columns.map(|j| {
                        loss.matrix.column_entries(j, rows, scratch);
                        rows.iter().zip(&*scratch).map(|(&i, a)| a * slope(i)).sum::<f64>()
                    }));
                } else {
                    slopes.extend((slopes.len()..image.len()).map(slope));
                    out.extend(columns.map(|j| loss.matrix.column_dot(j, slopes)));
                }
            }
            Self::Quadratic { matrix, linear } => {
                out.extend(columns.map(|j| matrix.column_dot(j, x) + linear[j]));
            }
            Self::General(loss) => {
                out.resize(block.coordinates.len(), 0.0);
                loss.block_gradient(block, x, out, scratch)?;
            }
        }
        if let Some(linear) = self.linear().and_then(|loss| loss.linear) {
            out.iter_mut().zip(block.coordinates).for_each(|(out, &j)| *out += linear[j]);
        }
        Ok(())
    }

    /// The block's own Hessian at `view`, times `direction`.
    pub fn hessian_times(
        &self,
        block: Block,
        view: &mut View,
        direction: &[f64],
        out: &mut Vec<f64>,
    ) -> Result<()> {
        let columns = block.coordinates.iter().copied();
        let (mut rows, mut values) = (Vec::new(), Vec::new());
        // All zeros between calls, so that a sparse block touches only its own rows.
        let spread = &mut view.spread;
        out.clear();
        match *self {
            Self::Quadratic { matrix, .. } => {
                spread.resize(view.x.len(), 0.0);
                block.scatter(direction, spread);
                out.extend(columns.clone().map(|j| matrix.column_dot(j, spread)));
                columns.for_each(|j| spread[j] = 0.0);
            }
            Self::Residual { loss, .. } | Self::Rows(loss) => {
                spread.resize(view.image.len(), 0.0);
                columns
                    .clone()
                    .zip(direction)
                    .for_each(|(j, &d)| loss.matrix.column_axpy(j, d, spread));
                let curvature = |i| {
                    let [.., curvature] = loss.row_loss.expand(view.image[i], loss.targets.at(i));
                    weighted(loss.weights.at(i), curvature)
                };
                if loss.matrix.is_sparse() {
                    let mut touched = Vec::new();
                    for j in columns {
                        loss.matrix.column_entries(j, &mut rows, &mut values);
                        let terms = rows.iter().zip(&values);
                        out.push(terms.map(|(&i, a)| a * curvature(i) * spread[i]).sum());
                        touched.append(&mut rows);
                    }
                    touched.into_iter().for_each(|i| spread[i] = 0.0);
                } else {
                    spread.iter_mut().enumerate().for_each(|(i, spread)| *spread *= curvature(i));
                    out.extend(columns.map(|j| loss.matrix.column_dot(j, spread)));
                    spread.fill(0.0);
                }
            }
            Self::General(_) => return self.gradient_difference(block, view, direction, out),
        }
        Ok(())
    }

    /// A central difference of the gradient along `direction`.
    fn gradient_difference(
        &self,
        block: Block,
        view: &mut View,
        direction: &[f64],
        out: &mut Vec<f64>,
    ) -> Result<()> {
        let (mut base, mut behind) = (Vec::new(), Vec::new());
        block.gather(&view.x, &mut base);
        let length = dot(direction, direction).sqrt().max(f64::MIN_POSITIVE);
        let reach = f64::EPSILON.cbrt() * (dot(&base, &base).sqrt() / length).max(1.0);
        for (reach, gradient) in [(reach, &mut *out), (-reach, &mut behind)] {
            self.set(block, base.iter().zip(direction).map(|(x, d)| x + reach * d), view);
            self.gradient(block, view, gradient)?;
        }
        self.set(block, base.into_iter(), view);
        out.iter_mut().zip(behind).for_each(|(out, behind)| *out = (*out - behind) / (2.0 * reach));
        Ok(())
    }
}

/// A least-squares loss multiplied out, as Liu and Wright do before they start.
pub struct Gram {
    values: Vec<f64>,
    pub linear: Vec<f64>,
}

impl Gram {
    /// `None` for other losses, and where the Gram matrix would dwarf the data.
    pub fn of(loss: &dyn Loss, team: &Team) -> Result<Option<Self>> {
        let Model::Residual { loss, weight } = Model::of(loss)? else { return Ok(None) };
        let (matrix, dim) = (&*loss.matrix, loss.matrix.cols());
        if matrix.is_sparse() || dim > 4 * matrix.rows() {
            return Ok(None);
        }
        let (columns, centres, factors) =
            ((0..dim).collect(), vec![0.0; dim], vec![weight.sqrt(); dim]);
        let mut values =
            Scaled { matrix, row_scales: None, columns, centres, factors }.gram(dim, team)?;
        for j in 1..dim {
            (0..j).for_each(|i| values[j * dim + i] = values[i * dim + j]);
            team.check()?;
        }
        let mut linear = zeroed(dim)?;
        loss.evaluate(&zeroed(dim)?, Some(&mut linear), team)?;
        Ok(Some(Self { values, linear }))
    }

    pub fn matrix(&self) -> Result<Box<dyn Matrix + '_>> {
        matrix::dense(&self.values, (self.linear.len(), self.linear.len()), Order::ByColumn)
    }
}
