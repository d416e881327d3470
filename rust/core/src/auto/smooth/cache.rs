//! Which form a linear loss's Hessian takes in a round, by time and by memory.

use super::Costs;
use super::by_rows::{ByRows, Set, Weighing};
use crate::Result;
use crate::auto::hessian::{
    AnyModel, DenseColumns, Gram, Hessian, InPlace, Model, SketchedColumns, SparseColumns,
};
use crate::auto::tuning::cost::{SWEPT_BYTE, SWEPT_GRAM_BYTE, SWEPT_SKETCH_BYTE};
use crate::auto::tuning::form::*;
use crate::loss::Peers;
use crate::matrix::{Footprint, Matrix, MemoryLimit, Order, Scaled, Sketch};
use crate::real::Real;
use crate::team::Team;
use std::sync::Arc;

/// The last round's Hessian. If the loss is quadratic, most of it serves the next round too.
#[derive(Default)]
pub(super) struct HessianCache<'a> {
    /// The further outputs that sweep over the same Hessian.
    pub sharers: usize,
    single: Option<Copied<f32>>,
    double: Option<Copied<f64>>,
    sketched: Option<SketchedColumns>,
    in_place: Option<InPlace<'a>>,
    by_rows: (ByRows<f32>, ByRows<f64>),
}

enum Copied<T> {
    Dense(DenseColumns<T>),
    Sparse(SparseColumns<T>),
    Gram(Gram<T>),
}

pub(super) struct Needs<'a> {
    pub factor: &'a Scaled<'a>,
    /// Whether the Hessian is the same at every point.
    pub lasting: bool,
    /// As [`super::Request::lifetime`].
    pub lifetime: f64,
    pub is_dual: bool,
    pub precise: bool,
    /// The bytes that a copy of the working set may take.
    pub room: f64,
    /// A sketch that can stand in for that copy.
    pub sketch: Option<&'a Arc<Sketch>>,
}

/// What is left of a fit's memory, with `kept` bytes and the vectors taken out.
pub(super) fn room(matrix: &dyn Matrix, kept: usize) -> f64 {
    let has_only_rows = matrix.order() == Order::ByRow && matrix.memory_limit().is_none();
    if has_only_rows || matrix.as_spread().is_some() {
        return f64::INFINITY; // Its columns are too slow to read in place.
    }
    let (Footprint { given, copied }, rows) = (matrix.footprint(), matrix.rows() as f64);
    let vectors = VECTOR_BYTES * (rows + matrix.cols() as f64);
    (ROOM.0 * given as f64 + ROOM.1 - (copied + kept) as f64 - vectors)
        .max(SMALL_COPY.0 + SMALL_COPY.1 * rows)
}

/// Whether a copy of all of `matrix` in single precision fits. A dense one that is read in place is
/// no smaller than that copy.
pub fn has_room_for_rows(matrix: &dyn Matrix, team: &Team) -> bool {
    let per_entry = match matrix.memory_limit() {
        _ if matrix.is_sparse() => size_of::<f32>() + size_of::<u32>(),
        Some(_) => size_of::<f32>(),
        None => return true,
    };
    (matrix.stored() * per_entry) as f64 <= room(matrix, team.buffer_budget())
}

/// The most columns that memory allows in one model, of a matrix that is read in pieces. Unless the
/// loss `must_copy` them, it can sweep them where they are, or take their Gram matrix.
pub fn most_columns(matrix: &dyn Matrix, must_copy: bool) -> Option<usize> {
    let MemoryLimit { bytes, entry_size } = matrix.memory_limit()?;
    if must_copy {
        return Some(bytes / (size_of::<f64>() * matrix.rows()));
    }
    let in_gram = (bytes as f64 / gram_bytes::<f64>(1.0)).sqrt() as usize;
    (matrix.order() == Order::ByRow).then(|| in_gram.max(bytes / (entry_size * matrix.rows())))
}

/// The old and the new Gram matrix, the workers' partial sums, and a Cholesky factor.
fn gram_bytes<T>(width: f64) -> f64 {
    width * width * (4 * size_of::<T>() + size_of::<f64>()) as f64
}

impl<'a> HessianCache<'a> {
    pub fn clear(&mut self) {
        *self = Self { sharers: self.sharers, ..Self::default() };
    }

    /// The last model's Hessian, if it is a dense one in single precision that has all the memory
    /// that it needs, and is of a `matrix` on this machine.
    pub fn held(&self, matrix: &dyn Matrix) -> Option<&dyn Hessian<f32>> {
        let is_at_hand = matrix.as_spread().is_none() && matrix.memory_limit().is_none();
        let is_dense = |copied: &&Copied<f32>| !matches!(copied, Copied::Sparse(_));
        self.single.as_ref().filter(|_| is_at_hand).filter(is_dense).map(Copied::hessian)
    }

    /// Whether [`Self::model_by_rows`] is the better one for a set.
    pub fn goes_by_rows(&self, set: Set, team: &Team) -> Result<bool> {
        match set.request.precise {
            true => self.by_rows.1.pays(set, 1 + self.sharers, team),
            false => self.by_rows.0.pays(set, 1 + self.sharers, team),
        }
    }

    pub fn model_by_rows(
        &mut self,
        set: Set,
        weighing: Weighing,
        scales: Vec<f64>,
        team: &Team,
    ) -> Result<AnyModel<'_>> {
        let (single, double) = std::mem::take(&mut self.by_rows);
        self.clear();
        Ok(if set.request.precise {
            drop(single);
            self.by_rows.1 = double;
            AnyModel::Double(self.by_rows.1.model(set, weighing, scales, team)?)
        } else {
            self.by_rows.0 = single;
            AnyModel::Single(self.by_rows.0.model(set, weighing, scales, team)?)
        })
    }

    /// The sum of the ranks' Gram matrices. Unlike the choice among the other forms, this depends on
    /// nothing that differs from rank to rank.
    pub fn summed_model(
        &mut self,
        needs: &Needs,
        peers: &Peers,
        scales: Vec<f64>,
        team: &Team,
    ) -> Result<AnyModel<'_>> {
        let most_sweeps = f64::INFINITY;
        Ok(if needs.precise {
            self.single = None;
            let hessian = Copied::summed(&mut self.double, needs, peers, team)?;
            AnyModel::Double(Model { hessian, scales, most_sweeps })
        } else {
            let hessian = Copied::summed(&mut self.single, needs, peers, team)?;
            AnyModel::Single(Model { hessian, scales, most_sweeps })
        })
    }

    /// If there may be no room for a copy, `matrix` is that of `needs.factor`, to be read in place.
    pub fn model(
        &mut self,
        matrix: &'a dyn Matrix,
        needs: &Needs,
        scales: Vec<f64>,
        team: &Team,
    ) -> Result<AnyModel<'_>> {
        (self.in_place, self.by_rows) = Default::default();
        let width = needs.factor.columns.len();
        let is_tall = needs.factor.matrix.rows() >= TALL * width;
        // A Gram matrix that costs less than a round is formed anew in each.
        let is_dear = Gram::<f32>::cost_of(needs.factor, width as f64) >= Costs::of(matrix).round;
        let forecast = match needs.lasting {
            true if is_tall => LASTING_FORECAST,
            false if is_dear => needs.lifetime * FORECAST,
            _ => FORECAST,
        };
        let most_sweeps = if needs.precise {
            self.single = None;
            Copied::update(&mut self.double, needs, (self.sharers, forecast), team)?
        } else {
            self.double = None;
            Copied::update(&mut self.single, needs, (self.sharers, forecast), team)?
        };
        let single: &dyn Hessian<f32> = match (&self.single, needs.sketch) {
            (Some(copied), _) => copied.hessian(),
            (None, Some(sketch)) => {
                self.sketched.insert(SketchedColumns::new(sketch.clone(), needs.factor))
            }
            (None, None) => {
                let hessian = match &self.double {
                    Some(copied) => copied.hessian(),
                    None => self.in_place.insert(InPlace::new(matrix, needs.factor, team)?),
                };
                return Ok(AnyModel::Double(Model { hessian, scales, most_sweeps }));
            }
        };
        Ok(AnyModel::Single(Model { hessian: single, scales, most_sweeps }))
    }
}

impl<T: Real> Copied<T> {
    /// Leaves `None` if the columns are better read where they are. Returns the sweeps after which
    /// a Gram matrix would have been cheaper.
    fn update(
        kept: &mut Option<Self>,
        needs: &Needs,
        (sharers, forecast): (usize, f64),
        team: &Team,
    ) -> Result<f64> {
        let &Needs { factor, lasting, .. } = needs;
        let matrix = factor.matrix;
        let mut most_sweeps = Self::break_even(kept.as_ref(), needs) / (1 + sharers) as f64;
        let stored = team.sum(&factor.columns[..], 6, |j| matrix.column_len(j) as f64)?;
        let per_entry = size_of::<T>() + if matrix.is_sparse() { size_of::<u32>() } else { 0 };
        let is_too_large = stored * per_entry as f64 > needs.room;
        let mut takes_gram = most_sweeps <= forecast;
        if !takes_gram && is_too_large {
            // What is not reused is freed before anything new is made.
            kept.take_if(|kept| !matches!(kept, Self::Gram(_)));
            takes_gram = !matrix.hold_columns(&factor.columns, team)?;
        }
        *kept = match kept.take() {
            old if takes_gram => {
                most_sweeps = f64::INFINITY;
                let old = old.and_then(Self::into_gram).filter(|_| lasting).unwrap_or_default();
                Some(Self::Gram(old.updated(factor, &Peers::NONE, team)?))
            }
            _ if needs.sketch.is_some() || is_too_large => None,
            old if matrix.is_sparse() => {
                let old =
                    if let Some(Self::Sparse(old)) = old { old } else { SparseColumns::default() };
                let columns = old.refilled(factor, team)?;
                Some(Self::Sparse(if needs.is_dual { columns.ranked(team)? } else { columns }))
            }
            old => {
                let old = old.and_then(Self::into_dense).unwrap_or_default();
                Some(Self::Dense(old.updated(factor, lasting, team)?))
            }
        };
        Ok(most_sweeps)
    }

    fn summed<'k>(
        kept: &'k mut Option<Self>,
        needs: &Needs,
        peers: &Peers,
        team: &Team,
    ) -> Result<&'k dyn Hessian<T>> {
        let old = kept.take().and_then(Self::into_gram).filter(|_| needs.lasting);
        let gram = old.unwrap_or_default().updated(needs.factor, peers, team)?;
        Ok(kept.insert(Self::Gram(gram)).hessian())
    }

    fn hessian(&self) -> &dyn Hessian<T> {
        match self {
            Self::Dense(hessian) => hessian,
            Self::Sparse(hessian) => hessian,
            Self::Gram(hessian) => hessian,
        }
    }

    fn into_gram(self) -> Option<Gram<T>> {
        if let Self::Gram(gram) = self { Some(gram) } else { None }
    }

    fn into_dense(self) -> Option<DenseColumns<T>> {
        if let Self::Dense(columns) = self { Some(columns) } else { None }
    }

    /// The sweeps that repay a Gram matrix; infinite if none do, or it would not fit.
    fn break_even(kept: Option<&Self>, &Needs { factor, lasting, sketch, .. }: &Needs) -> f64 {
        if factor.summing_ranks().is_some() {
            return 0.0;
        }
        let has_sketch = sketch.is_some();
        let (rows, width) = (factor.matrix.rows() as f64, factor.columns.len() as f64);
        let size = size_of::<T>() as f64;
        let per_byte = if has_sketch { SWEPT_SKETCH_BYTE } else { SWEPT_BYTE };
        let saving = width * (per_byte * rows - SWEPT_GRAM_BYTE * width) * size;
        let bytes = factor.matrix.memory_limit().map_or(f64::INFINITY, |it| it.bytes as f64);
        let allowed = GRAM_ROOM.0 + GRAM_ROOM.1 * factor.matrix.stored() as f64;
        let fits = gram_bytes::<T>(width) <= allowed.min(bytes);
        if factor.matrix.is_sparse() || !fits || saving <= 0.0 {
            return f64::INFINITY;
        }
        let fresh = match kept {
            Some(Self::Gram(gram)) if lasting => gram.missing(&factor.columns) as f64,
            _ => width,
        };
        let gram_cost = Gram::<T>::cost_of(factor, fresh);
        let is_at_hand = has_sketch || lasting && matches!(kept, Some(Self::Dense(_)));
        let copy_cost = if is_at_hand { 0.0 } else { rows * width };
        (gram_cost - copy_cost).max(0.0) / saving
    }
}
