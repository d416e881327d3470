//! Borrows the arrays inside Python's descriptions (dicts) for the length of one call.

use crate::error::raised;
use crate::read::ranks::Ranks;
use numpy::{Element, PyReadonlyArray1};
use pyasync_core::blocks::Blocks;
use pyasync_core::inertial::samples::{DenseRows, Rows, SparseRows};
use pyasync_core::matrix::spread::{Layout, Spread, View};
use pyasync_core::matrix::{self, Axis, Encoding, Index, Mapped, Matrix, Order, Rowwise};
use pyasync_core::matrix::{Stacked, WithColumn, WithRow};
use pyasync_core::param::Param;
use pyasync_core::real::Real;
use pyasync_core::team::Team;
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use std::sync::Arc;
use typed_arena::Arena;

pub type Spec<'py> = Bound<'py, PyAny>;
type Held<'py, T> = Arena<PyReadonlyArray1<'py, T>>;

pub struct Reader<'t, 'py> {
    pub team: &'t Team,
    /// Whether a dense matrix that is mostly zeros is copied into sparse columns.
    compresses: bool,
    doubles: Held<'py, f64>,
    singles: Held<'py, f32>,
    bytes: Held<'py, u8>,
    ints: Held<'py, i32>,
    longs: Held<'py, i64>,
}

/// `spec[key]`, as a plain value.
pub fn field<'py, T: FromPyObjectOwned<'py>>(spec: &Spec<'py>, key: &str) -> PyResult<T> {
    spec.get_item(key)?.extract().map_err(Into::into)
}

/// Reads an entry that may be `None`.
pub fn optional<'py, T>(
    spec: &Spec<'py>,
    key: &str,
    read: impl FnOnce(&Spec<'py>) -> PyResult<T>,
) -> PyResult<Option<T>> {
    field::<Option<Spec>>(spec, key)?.as_ref().map(read).transpose()
}

/// The contiguous vector `spec[key]`, or `None` if it is something else.
fn hold<'s, 'py, T: Element>(
    held: &'s Held<'py, T>,
    spec: &Spec<'py>,
    key: &str,
) -> PyResult<Option<&'s [T]>> {
    let Ok(array) = spec.get_item(key)?.extract::<PyReadonlyArray1<T>>() else { return Ok(None) };
    Ok(Some(held.alloc(array).as_slice()?))
}

fn required<T>(found: Option<T>, key: &str) -> PyResult<T> {
    found.ok_or_else(|| PyTypeError::new_err(format!("{key} is not a vector of a supported dtype")))
}

impl<'t, 'py> Reader<'t, 'py> {
    pub fn new(team: &'t Team) -> Self {
        let (doubles, singles) = (Arena::with_capacity(4), Arena::with_capacity(1));
        Self {
            team,
            compresses: false,
            doubles,
            singles,
            bytes: Arena::with_capacity(1),
            ints: Arena::with_capacity(2),
            longs: Arena::with_capacity(2),
        }
    }

    /// For work that reads the matrix often enough to repay such a copy.
    pub fn compressing(team: &'t Team) -> Self {
        Self { compresses: true, ..Self::new(team) }
    }

    pub fn optional_vector(&self, spec: &Spec<'py>, key: &str) -> PyResult<Option<&[f64]>> {
        if spec.get_item(key)?.is_none() { Ok(None) } else { self.vector(spec, key).map(Some) }
    }

    pub fn vector(&self, spec: &Spec<'py>, key: &str) -> PyResult<&[f64]> {
        required(hold(&self.doubles, spec, key)?, key)
    }

    pub fn sized(&self, spec: &Spec<'py>, key: &str, len: usize) -> PyResult<&[f64]> {
        let vector = self.vector(spec, key)?;
        Param::Each(vector).check_len(key, len).map_err(raised)?;
        Ok(vector)
    }

    pub fn optional_sized(
        &self,
        spec: &Spec<'py>,
        key: &str,
        len: usize,
    ) -> PyResult<Option<&[f64]>> {
        (!spec.get_item(key)?.is_none()).then(|| self.sized(spec, key, len)).transpose()
    }

    /// `spec[key]` if it is a float32 vector.
    pub fn singles(&self, spec: &Spec<'py>, key: &str) -> PyResult<Option<&[f32]>> {
        hold(&self.singles, spec, key)
    }

    /// A number, or a vector of `len`.
    pub fn param(&self, spec: &Spec<'py>, key: &str, len: usize) -> PyResult<Param<'_>> {
        let param = match hold(&self.doubles, spec, key)? {
            Some(values) => Param::Each(values),
            None => Param::Shared(field(spec, key)?),
        };
        param.check_len(key, len).map_err(raised)?;
        Ok(param)
    }

    pub fn indices(&self, spec: &Spec<'py>, key: &str) -> PyResult<Vec<usize>> {
        Ok(required(hold(&self.longs, spec, key)?, key)?.iter().map(|index| index.get()).collect())
    }

    pub fn blocks(&self, spec: &Spec<'py>) -> PyResult<Blocks> {
        match field(spec, "size")? {
            Some(size) => Blocks::of_size(field(spec, "dim")?, size),
            None => {
                Blocks::listed(self.indices(spec, "coordinates")?, self.indices(spec, "starts")?)
            }
        }
        .map_err(raised)
    }

    /// A matrix as `pyasync._inputs.arrays.matrix_spec` describes it, with its constant column or
    /// row. Of one that is spread over ranks, the description holds the leader's shard.
    pub fn matrix(&self, spec: &Spec<'py>) -> PyResult<Box<dyn Matrix + '_>> {
        let constant = |key| if spec.contains(key)? { field(spec, key) } else { Ok(None) };
        let (constant_column, constant_row) =
            (constant("constant_column")?, constant("constant_row")?);
        let view = View { transposed: false, constant_column, constant_row };
        if !spec.contains("spread")? {
            return self.shard(spec, view, false);
        }
        let ranks = spec.get_item("spread")?;
        let view = View { transposed: field(&ranks, "transposed")?, ..view };
        let (sizes, room) = (field(&ranks, "sizes")?, field(&ranks, "room")?);
        let are_rows: bool = field(&ranks, "by_rows")?;
        let by_rows = are_rows != view.transposed;
        let (layout, link) = (Layout { view, by_rows, sizes, room }, Ranks(field(&ranks, "link")?));
        let (own, team) = (self.shard(spec, layout.view_of(0), are_rows)?, self.team);
        let spread = spec.py().detach(|| Spread::new(own, layout, Arc::new(link), team));
        Ok(Box::new(spread.map_err(raised)?))
    }

    /// The entries that `spec` itself holds, with the constants of `view`. They `are_rows` if they
    /// are a rank's share of those, before any transposing.
    pub fn shard(
        &self,
        spec: &Spec<'py>,
        view: View,
        are_rows: bool,
    ) -> PyResult<Box<dyn Matrix + '_>> {
        let rowwise = if are_rows && !view.transposed { Rowwise::InPlace } else { Rowwise::Turned };
        let inner = match self.singles(spec, "values")? {
            _ if spec.contains("mapped")? => self.mapped(spec),
            _ if spec.contains("stacked")? => self.stacked(spec),
            Some(values) => self.matrix_of(values, spec, rowwise),
            None => self.matrix_of(self.vector(spec, "values")?, spec, rowwise),
        }?;
        Ok(match (view.constant_column, view.constant_row) {
            (Some(constant), _) => Box::new(WithColumn { inner, constant }),
            (_, Some(constant)) => Box::new(WithRow { inner, constant }),
            _ => inner,
        })
    }

    /// A matrix that is read in pieces. Its `values` are bytes.
    fn mapped(&self, spec: &Spec<'py>) -> PyResult<Box<dyn Matrix + '_>> {
        let (bytes, layout) = (hold(&self.bytes, spec, "values")?, spec.get_item("mapped")?);
        let encoding = Encoding::named(&field::<String>(&layout, "dtype")?).map_err(raised)?;
        let axis = |key: &str| -> PyResult<Axis> {
            let axis = layout.get_item(key)?;
            let offsets = self.indices(&axis, "offsets")?;
            let factors = self.optional_sized(&axis, "factors", offsets.len())?;
            Ok(Axis::new(offsets, factors.map(<[f64]>::to_vec), encoding))
        };
        let order = if field(spec, "by_row")? { Order::ByRow } else { Order::ByColumn };
        let (axes, limit) = ([axis("rows")?, axis("columns")?], field(&layout, "limit")?);
        Ok(Box::new(Mapped::new(required(bytes, "values")?, axes, order, limit).map_err(raised)?))
    }

    /// A dense matrix whose entries are in several arrays. Its `values` only give their type.
    fn stacked(&self, spec: &Spec<'py>) -> PyResult<Box<dyn Matrix + '_>> {
        let read = |block: &Spec<'py>| {
            let order = if field(block, "by_row")? { Order::ByRow } else { Order::ByColumn };
            let shape = field(block, "shape")?;
            match self.singles(block, "values")? {
                Some(values) => matrix::dense(values, shape, order),
                None => matrix::dense(self.vector(block, "values")?, shape, order),
            }
            .map_err(raised)
        };
        let blocks: Vec<Spec> = spec.get_item("stacked")?.call_method0("blocks")?.extract()?;
        Stacked::of(blocks.iter().map(read).collect::<PyResult<_>>()?).map_err(raised)
    }

    /// A matrix stored by row, whose entries and indices are not looked at.
    pub fn rows(&self, spec: &Spec<'py>) -> PyResult<Box<dyn Rows + '_>> {
        match self.singles(spec, "values")? {
            Some(values) => self.rows_of(values, spec),
            None => self.rows_of(self.vector(spec, "values")?, spec),
        }
    }

    fn rows_of<'s, T: Real>(
        &'s self,
        values: &'s [T],
        spec: &Spec<'py>,
    ) -> PyResult<Box<dyn Rows + 's>> {
        let shape = field(spec, "shape")?;
        Ok(if spec.get_item("indices")?.is_none() {
            Box::new(DenseRows::new(values, shape).map_err(raised)?)
        } else if let Some(indices) = hold(&self.ints, spec, "indices")? {
            let starts = required(hold(&self.ints, spec, "indptr")?, "indptr")?;
            Box::new(SparseRows::new((values, indices, starts), shape).map_err(raised)?)
        } else {
            let indices = required(hold(&self.longs, spec, "indices")?, "indices")?;
            let starts = required(hold(&self.longs, spec, "indptr")?, "indptr")?;
            Box::new(SparseRows::new((values, indices, starts), shape).map_err(raised)?)
        })
    }

    fn matrix_of<'s, T: Real>(
        &'s self,
        values: &'s [T],
        spec: &Spec<'py>,
        rowwise: Rowwise,
    ) -> PyResult<Box<dyn Matrix + 's>> {
        let (shape, team, py) = (field(spec, "shape")?, self.team, spec.py());
        let order = if field(spec, "by_row")? { Order::ByRow } else { Order::ByColumn };
        if spec.get_item("indices")?.is_none() {
            let dense = matrix::dense(values, shape, order).map_err(raised)?;
            // The ranks' shards of one matrix have to be of one kind.
            if !self.compresses || spec.contains("spread")? {
                return Ok(dense);
            }
            py.detach(|| Ok(matrix::compressed(values, shape, order, team)?.unwrap_or(dense)))
        } else if let Some(indices) = hold(&self.ints, spec, "indices")? {
            let starts = required(hold(&self.ints, spec, "indptr")?, "indptr")?;
            py.detach(|| matrix::sparse((values, indices, starts), shape, (order, rowwise), team))
        } else {
            let indices = required(hold(&self.longs, spec, "indices")?, "indices")?;
            let starts = required(hold(&self.longs, spec, "indptr")?, "indptr")?;
            py.detach(|| matrix::sparse((values, indices, starts), shape, (order, rowwise), team))
        }
        .map_err(raised)
    }
}
