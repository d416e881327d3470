//! `TILE` rows of one factor, with the other held: each minimises `½ xᵀGx - cᵀx` over `x ≥ floor`.
//!
//! A panel holds one [`Lanes`] for each component, so that a coordinate sweep (HALS; Cichocki and
//! Phan) advances all its rows at once.

use super::simd::{Lanes, combine};
use super::{CANCELLATION, TILE, Terms};
use crate::Result;
use crate::cholesky::Cholesky;
use crate::kernels::thin::Wide;
use crate::kernels::{dot, vectorised};
use crate::memory::{Aligned, padded, zeroed};
use crate::team::Team;
use pulp::{Arch, Simd, WithSimd};

/// Sweeps between two looks at whether a row has settled.
const SWEEPS_PER_ROUND: usize = 10;
/// Inverse iterations for the least eigenvalue, of which only the order of magnitude matters.
const INVERSE_ITERATIONS: usize = 8;
/// An eigenvalue of a unit Gram matrix that is as good as zero.
const SINGULAR: f64 = 1e-12;

#[derive(Clone, Copy)]
pub enum Step {
    /// Only measure.
    Hold,
    /// Measure, and leave the gradient in the factor's place.
    Differentiate,
    /// Go `1 + excess` times as far as the minimiser, after the best scaling of each row if asked.
    Relax { excess: f64, sweeps: usize, rescale: bool },
}

/// How far [`Subproblem::settle`] goes.
#[derive(Clone, Copy)]
pub struct Settling {
    pub tol: f64,
    pub rounds: u64,
    /// As [`Subproblem::conditioning`].
    pub conditioning: f64,
}

/// Sums over rows.
#[derive(Clone, Copy, Default)]
pub struct Measure {
    /// Of `½ xᵀGx - cᵀx`, which includes the penalty.
    pub value: f64,
    pub penalty: f64,
    /// The square of stationarity.
    pub squares: f64,
}

impl std::ops::AddAssign for Measure {
    fn add_assign(&mut self, other: Self) {
        self.value += other.value;
        self.penalty += other.penalty;
        self.squares += other.squares;
    }
}

#[derive(Clone, Copy)]
struct Component<T> {
    l1: T,
    l2: T,
    floor: T,
    curvature: T,
    /// Of the curvature, or 0 if there is none.
    inverse: T,
    /// 0 where only the L1 term acts, so that zero is best; else 1.
    kept: T,
}

pub struct Subproblem<'a, T> {
    team: &'a Team,
    /// The other factor's Gram matrix with the L2 terms, in rows of `width`.
    gram: Vec<T>,
    width: usize,
    components: Vec<Component<T>>,
}

/// Four panels to work in.
pub struct Scratch<T>(Aligned<T>);

impl<T: Wide> Scratch<T> {
    pub fn new(rank: usize) -> Result<Self> {
        Aligned::zeroed(4 * rank * TILE).map(Self)
    }

    fn panels(&mut self) -> [&mut [Lanes<T>]; 4] {
        let (all, _) = self.0.as_chunks_mut();
        let mut panels = all.chunks_mut(all.len() / 4);
        std::array::from_fn(|_| panels.next().expect("the scratch holds four panels"))
    }

    /// The gradient that the last step ended with.
    pub fn gradient(&self) -> &[T] {
        &self.0[..self.0.len() / 4]
    }
}

/// Runs the statements for each lane, in a loop that the compiler vectorises.
macro_rules! lanes {
    (|$l:ident| $($body:tt)*) => {
        #[allow(clippy::needless_range_loop)]
        for $l in 0..TILE { $($body)* }
    };
}

/// NaN stays NaN.
#[inline(always)]
fn at_least<T: Wide>(x: T, floor: T) -> T {
    if x < floor { floor } else { x }
}

/// Copies a panel into `TILE` rows.
pub fn write_rows<T: Wide>(panel: &[Lanes<T>], rows: &mut [T]) {
    for (l, row) in (0..TILE).zip(rows.chunks_exact_mut(padded::<T>(panel.len()))) {
        row.iter_mut().zip(panel).for_each(|(entry, lanes)| *entry = lanes[l]);
    }
}

impl<'a, T: Wide> Subproblem<'a, T> {
    /// `grams` are the workers' shares of the other factor's Gram matrix, and are left zero.
    pub fn new<'b>(
        grams: impl Iterator<Item = &'b mut [T]>,
        terms: &[Terms],
        team: &'a Team,
    ) -> Result<Self> {
        let width = padded::<T>(terms.len());
        let mut gram: Vec<T> = zeroed(terms.len() * width)?;
        for share in grams {
            gram.iter_mut().zip(share).for_each(|(sum, share)| *sum += std::mem::take(share));
        }
        let component = |(j, terms): (usize, &Terms)| {
            let [l1, l2, floor] = [terms.l1, terms.l2, terms.floor].map(T::of);
            gram[j * width + j] += l2;
            let curvature = gram[j * width + j];
            let inverse = T::of(1.0 / curvature.get());
            let flat = inverse.get().is_infinite();
            let kept = if flat && terms.l1 > 0.0 { T::ZERO } else { T::ONE };
            Component {
                l1,
                l2,
                floor,
                curvature,
                inverse: if flat { T::ZERO } else { inverse },
                kept,
            }
        };
        let components = terms.iter().enumerate().map(component).collect();
        Ok(Self { team, gram, width, components })
    }

    /// At a rank of thousands one panel takes seconds, so a halt is noticed between components.
    #[inline(always)]
    fn halted_at(&self, component: usize) -> bool {
        component % 256 == 255 && self.team.halted()
    }

    /// About the least eigenvalue of the Gram matrix, scaled to a unit diagonal. Sweeps shrink the
    /// error by about this share, and solving exactly gains at most `stationarity² / 2` over it.
    pub fn conditioning(&self) -> Result<f64> {
        let roots: Vec<f64> = self.components.iter().map(|it| it.inverse.get().sqrt()).collect();
        let entry = |i: usize, j: usize| match i == j {
            true => 1.0,
            false => self.gram[j * self.width + i].get() * roots[i] * roots[j],
        };
        let Some(cholesky) = Cholesky::new(roots.len(), SINGULAR, entry)? else { return Ok(0.0) };
        // Any start without a pattern has a part along the eigenvector.
        let mut vector: Vec<f64> = (1..=roots.len()).map(|j| ((j * j) as f64).sin()).collect();
        let mut growth = 1.0;
        for _ in 0..INVERSE_ITERATIONS {
            cholesky.solve(&mut vector);
            growth = dot(&vector, &vector).sqrt();
            vector.iter_mut().for_each(|entry| *entry /= growth);
        }
        Ok((1.0 / growth - SINGULAR).max(0.0))
    }

    /// Forms `c` from `TILE` rows of the data's product with the other factor.
    pub fn read_products(&self, rows: &[T], c: &mut [Lanes<T>]) {
        for (l, row) in (0..TILE).zip(rows.chunks_exact(self.width)) {
            c.iter_mut().zip(row).for_each(|(c, &entry)| c[l] = entry);
        }
        for (c, component) in c.iter_mut().zip(&self.components) {
            if component.l1 != T::ZERO {
                *c = c.map(|c| c - component.l1);
            }
        }
    }

    /// Moves the panel `x`, and measures where it ends.
    pub fn step(
        &self,
        step: Step,
        x: &mut [Lanes<T>],
        c: &[Lanes<T>],
        scratch: &mut Scratch<T>,
    ) -> Measure {
        let [gradient, start, start_gradient, target] = scratch.panels();
        match step {
            Step::Hold | Step::Differentiate => self.gradient(x, c, gradient),
            Step::Relax { excess, sweeps, rescale } => {
                if rescale {
                    self.rescale(x, c, target, gradient);
                }
                // Scaling the gradient, and not the step, keeps the bounds inside the subproblem.
                self.gradient(x, c, start_gradient);
                start.copy_from_slice(x);
                target.copy_from_slice(c);
                let (pull, shifted) = (T::of(-excess), target.as_flattened_mut());
                crate::kernels::axpy(pull, start_gradient.as_flattened(), shifted);
                self.sweep(x, target, sweeps);
                self.gradient(x, c, gradient);
                if excess > 0.0 {
                    rein_in(1.0 + excess, (start, start_gradient), (x, gradient));
                }
            }
        }
        let sums = self.measure(x, c, gradient);
        let [value, penalty, squares] = sums.map(|lanes| crate::kernels::centred_sum(&lanes, 0.0));
        Measure { value, penalty, squares }
    }

    fn gradient(&self, x: &[Lanes<T>], c: &[Lanes<T>], out: &mut [Lanes<T>]) {
        Arch::new().dispatch(Gradient { subproblem: self, x, c, out });
    }

    fn sweep(&self, x: &mut [Lanes<T>], c: &[Lanes<T>], sweeps: usize) {
        Arch::new().dispatch(Sweeps { subproblem: self, x, c, sweeps });
    }

    /// Each row's value, penalty and squared stationarity.
    fn measure(&self, x: &[Lanes<T>], c: &[Lanes<T>], gradient: &[Lanes<T>]) -> [Lanes<T>; 3] {
        vectorised(
            #[inline(always)]
            || {
                let ([mut value, mut penalty, mut squares], half) =
                    ([[T::ZERO; TILE]; 3], T::of(0.5));
                for (j, &it) in self.components.iter().enumerate() {
                    let (x, c, gradient) = (&x[j], &c[j], &gradient[j]);
                    // A step gains about half its squared length; dropping to zero gains `l1 · x`.
                    let dropped = (T::ONE - it.kept) * (it.l1 + it.l1);
                    lanes!(|l|
                        let step = x[l] - at_least(x[l] - gradient[l] * it.inverse, it.floor);
                        value[l] += half * x[l] * (gradient[l] - c[l]);
                        penalty[l] += x[l] * (it.l1 + half * it.l2 * x[l]);
                        squares[l] += it.curvature * step * step + dropped * x[l];
                    );
                }
                [value, penalty, squares]
            },
        )
    }

    /// Sweeps from a start that is far too large would zero its first components.
    fn rescale(
        &self,
        x: &mut [Lanes<T>],
        c: &[Lanes<T>],
        zeros: &mut [Lanes<T>],
        image: &mut [Lanes<T>],
    ) {
        zeros.fill([T::ZERO; TILE]);
        self.gradient(x, zeros, image);
        let (mut pull, mut curve) = ([0.0; TILE], [0.0; TILE]);
        for ((x, c), image) in x.iter().zip(c).zip(image) {
            lanes!(|l| pull[l] += x[l].get() * c[l].get(); curve[l] += x[l].get() * image[l].get());
        }
        let best =
            |l: usize| if pull[l] > 0.0 && curve[l] > 0.0 { pull[l] / curve[l] } else { 1.0 };
        let factors: Lanes<T> = std::array::from_fn(|l| T::of(best(l)));
        for x in x {
            lanes!(|l| x[l] = x[l] * factors[l]);
        }
    }

    /// Sweeps until each row's stationarity is `tol` times what it was, and solving it exactly would
    /// gain at most `tol` times its objective. `norms` are the data's squared norms.
    ///
    /// Each row stops by itself, so its answer does not depend on its neighbours. Returns a bit for
    /// each of those that did not.
    pub fn settle(
        &self,
        Settling { tol, rounds, conditioning }: Settling,
        x: &mut [Lanes<T>],
        (c, norms): (&[Lanes<T>], Lanes<f64>),
        scratch: &mut Scratch<T>,
    ) -> u64 {
        let [gradient, trial, ..] = scratch.panels();
        let mut measure = |x: &[Lanes<T>]| {
            self.gradient(x, c, gradient);
            self.measure(x, c, gradient)
        };
        let goals = measure(x)[2].map(|squares| tol * tol * squares.get());
        let mut moving: Vec<usize> =
            (0..TILE).filter(|&l| norms[l] > 0.0 || goals[l] > 0.0).collect();
        trial.copy_from_slice(x);
        for _ in (0..rounds).take_while(|_| !self.team.halted()) {
            self.sweep(trial, c, SWEEPS_PER_ROUND);
            for (x, trial) in x.iter_mut().zip(&*trial) {
                moving.iter().for_each(|&l| x[l] = trial[l]);
            }
            let [value, _, squares] = measure(x);
            moving.retain(|&l| {
                let objective = ((0.5 - CANCELLATION) * norms[l] + value[l].get()).max(0.0);
                let squares = squares[l].get();
                squares > goals[l]
                    || !gains_little((squares, norms[l]), conditioning, tol * objective)
            });
            if moving.is_empty() {
                break;
            }
        }
        moving.iter().map(|l| 1 << l).sum()
    }
}

/// Whether squared stationarity shows that solving exactly would gain less than `allowed`. It cannot
/// show moves below the rounding of the data, whose sum of squares is `norm`.
pub fn gains_little((squares, norm): (f64, f64), conditioning: f64, allowed: f64) -> bool {
    squares + f64::EPSILON.powi(2) * norm <= conditioning * allowed
}

/// Shortens the step of each row that went so far that its objective might not fall.
fn rein_in<T: Wide>(
    relaxation: f64,
    (start, start_gradient): (&[Lanes<T>], &[Lanes<T>]),
    (x, gradient): (&mut [Lanes<T>], &mut [Lanes<T>]),
) {
    vectorised(
        #[inline(always)]
        || {
            let [mut fall, mut curve, mut undone] = [[T::ZERO; TILE]; 3];
            for j in 0..x.len() {
                lanes!(|l|
                    let step = x[j][l] - start[j][l];
                    fall[l] = fall[l] - step * start_gradient[j][l];
                    curve[l] += step * (gradient[j][l] - start_gradient[j][l]);
                );
            }
            // The step is `curve / fall` times the best along its line; at 2 nothing is gained.
            let limit = 1.0 + relaxation / 2.0;
            lanes!(|l|
                let (fall, curve) = (at_least(fall[l], T::ZERO).get(), curve[l].get());
                undone[l] = T::of(if curve > limit * fall { 1.0 - relaxation * fall / curve } else { 0.0 });
            );
            for j in 0..x.len() {
                let (x, gradient) = (&mut x[j], &mut gradient[j]);
                let (start, start_gradient) = (start[j], start_gradient[j]);
                lanes!(|l| x[l] += undone[l] * (start[l] - x[l]));
                lanes!(|l| gradient[l] += undone[l] * (start_gradient[l] - gradient[l]));
            }
        },
    );
}

struct Gradient<'a, T> {
    subproblem: &'a Subproblem<'a, T>,
    x: &'a [Lanes<T>],
    c: &'a [Lanes<T>],
    out: &'a mut [Lanes<T>],
}

impl<T: Wide> WithSimd for Gradient<'_, T> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let rows = self.subproblem.gram.chunks_exact(self.subproblem.width);
        for (j, ((row, &c), out)) in rows.zip(self.c).zip(self.out).enumerate() {
            if self.subproblem.halted_at(j) {
                return;
            }
            let image = combine(simd, row, self.x);
            lanes!(|l| out[l] = image[l] - c[l]);
        }
    }
}

struct Sweeps<'a, T> {
    subproblem: &'a Subproblem<'a, T>,
    x: &'a mut [Lanes<T>],
    c: &'a [Lanes<T>],
    sweeps: usize,
}

impl<T: Wide> WithSimd for Sweeps<'_, T> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Subproblem { gram, width, components, .. } = self.subproblem;
        for _ in 0..self.sweeps {
            for (j, (row, &it)) in gram.chunks_exact(*width).zip(components).enumerate() {
                if self.subproblem.halted_at(j) {
                    return;
                }
                let image = combine(simd, row, self.x);
                let (x, c) = (&mut self.x[j], self.c[j]);
                lanes!(
                    |l| x[l] = at_least(it.kept * x[l] + (c[l] - image[l]) * it.inverse, it.floor)
                );
            }
        }
    }
}
