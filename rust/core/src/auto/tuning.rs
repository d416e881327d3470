//! Every tuned number of `auto`. None changes an answer beyond the tolerance; all change the time.
//!
//! Work is in rough nanoseconds on one core, of which only ratios matter. A *decrement* is a sum of
//! updates' squared lengths in the Hessian: twice what they gain at least, if none is stale.

/// What the parts cost, fitted to profiles.
pub mod cost {
    /// Nanoseconds: a fixed part, and a part for each unit of size.
    pub struct Affine(f64, f64);

    impl Affine {
        #[inline(always)]
        pub fn of(&self, size: usize) -> f64 {
            self.0 + self.1 * size as f64
        }
    }

    /// One coordinate update, by the bytes of a dense or a Gram column.
    pub const DENSE_UPDATE: Affine = Affine(30.0, 0.075);
    pub const GRAM_UPDATE: Affine = Affine(20.0, 0.03);
    /// The same by a column's entries: in the sketch, in a sparse copy, and in the caller's matrix.
    pub const SKETCHED_UPDATE: Affine = Affine(30.0, 0.18);
    pub const SPARSE_UPDATE: Affine = Affine(25.0, 2.0);
    pub const DENSE_UPDATE_IN_PLACE: Affine = Affine(50.0, 0.8);
    pub const SPARSE_UPDATE_IN_PLACE: Affine = Affine(50.0, 3.0);
    /// The same where classes are coupled.
    pub const DENSE_SOFTMAX_UPDATE: Affine = Affine(40.0, 1.0);
    pub const SPARSE_SOFTMAX_UPDATE: Affine = Affine(40.0, 6.0);
    /// Nanoseconds for each row in the update of a class, besides its columns.
    pub const CLASS_ROW: f64 = 1.5;
    /// Reading a slope, or applying a step, as a share of the update that does both.
    pub const HALF_UPDATE: f64 = 0.5;
    /// Nanoseconds to look up an entry of a stored Hessian.
    pub const GRAM_ENTRY: f64 = 2.0;
    pub const SPARSE_ENTRY: f64 = 4.0;
    /// One proximal step on a block, by the entries of its Hessian.
    pub const BLOCK_ITERATION: Affine = Affine(60.0, 0.5);
    /// An iteration of conjugate gradients, in sweeps.
    pub const CONJUGATE_ITERATION: f64 = 1.5;
    /// On a fast network, by the bytes of the state: sending it to a rank and reading that rank's,
    /// and all the sums over the ranks between two bursts, with the wait for the last rank.
    pub const POST_TO_RANK: Affine = Affine(25_000.0, 0.4);
    pub const SUMS_OVER_RANKS: Affine = Affine(200_000.0, 4.0);
    /// Nanoseconds to hand a burst to one more worker.
    pub const HAND_OVER: f64 = 20_000.0;
    /// All between two bursts, by the coordinates. A byte of the state adds a nanosecond.
    pub const EXTRAPOLATION: Affine = Affine(3000.0, 25.0);
    /// For each entry of a matrix that is scaled and factored, by its side.
    pub const FACTORED_ENTRY: Affine = Affine(3.0, 0.012);
    /// For each coordinate of a Newton step: clearing a state, by its entries.
    pub const CLEARING: Affine = Affine(0.0, 0.2);
    /// For each coordinate of a Newton step: passing a kink, by the coordinates.
    pub const KINK: Affine = Affine(30.0, 0.3);
    /// Nanoseconds for an entry of sparse columns that are multiplied: to link it into its row, for
    /// each other entry that it meets there, and to read it once and apply it twice.
    pub const LINKING: f64 = 6.0;
    pub const MEETING: f64 = 2.0;
    pub const USING: f64 = 3.0;
    /// Nanoseconds for each product of two entries in a sparse row, for a running Gram matrix.
    pub const ROW_PRODUCT: f64 = 1.0;
    /// Nanoseconds for each multiplication of the Gram matrix that corrects a gap.
    pub const CORRECTION_PRODUCT: f64 = 0.02;
    /// Nanoseconds for each entry in an exact pass over the data.
    pub const DENSE_PASS: f64 = 0.8;
    pub const SPARSE_PASS: f64 = 2.0;
    /// Nanoseconds for a published method's update, besides its entries. With its share of a pass,
    /// that is the simulator's unit of time.
    pub const PLAIN_UPDATE: f64 = 40.0;
    /// The rest of a round, by the rows and columns.
    pub const ROUND: Affine = Affine(20_000.0, 20.0);
    /// Nanoseconds for each row of a loss that is not quadratic, in a round.
    pub const CURVED_ROW: f64 = 60.0;
    /// Passes over its columns for a working set: to copy them, and to apply the step.
    pub const SET_PASSES: f64 = 2.0;
    /// The share of a pass that each class adds, when one pass serves all.
    pub const PASS_PER_CLASS: f64 = 0.08;
    /// The share of a pass that a sketch saves.
    pub const SKETCH_SAVING: f64 = 0.75;
    /// Nanoseconds for each multiplication of a Gram matrix in single precision.
    pub const GRAM_PRODUCT: f64 = 0.02;
    /// Nanoseconds to read an entry of the data for a Gram matrix, or to lay out one of its own.
    pub const GRAM_HANDLING: f64 = 1.5;
    /// Nanoseconds for each entry of a set under Cox's loss: to take its contrasts or, with entry
    /// times, to take its means and two Gram matrices.
    pub const CONTRAST: f64 = 3.0;
    pub const COVARIANCE: Affine = Affine(10.0, GRAM_PRODUCT);
    /// Nanoseconds for each byte of a coordinate's column, as sweeps weigh the forms.
    pub const SWEPT_BYTE: f64 = 0.07;
    pub const SWEPT_SKETCH_BYTE: f64 = 0.045;
    pub const SWEPT_GRAM_BYTE: f64 = 0.05;
    /// For each stored entry in a product with the Hessian, by the padded number of outputs.
    pub const DENSE_PRODUCT: Affine = Affine(0.35, 0.03);
    pub const SPARSE_PRODUCT: Affine = Affine(2.5, 0.1);
    /// Nanoseconds for each entry of the vectors in an iteration on those products.
    pub const VECTOR_ENTRY: f64 = 1.0;
    /// Nanoseconds of a pass below which the exact answer costs less than the call from Python.
    pub const TRIFLING: f64 = 10_000.0;
}

/// The course of a whole solve.
pub mod course {
    /// Rounds without any progress after which rounding is taken to be the limit.
    pub const STALLED: u32 = 12;
    /// The same for single precision, and for a gap that is already as small as rounding.
    pub const IDLE: u32 = 3;
    /// Rounds in which the gap must fall tenfold, or the solve is crawling.
    pub const ROUNDS_PER_DIGIT: u32 = 10;
    /// The objective has settled once a round lowers it by less than this share of itself.
    pub const SETTLED: f64 = 1e-5;
    /// A corrected gap costs about this many rounds, so it is for gaps that need more.
    pub const CORRECTION_ROUNDS: i32 = 3;
    /// Nanoseconds that an exact finish may take, for a whole path: less than anyone notices.
    pub const FINISH_BUDGET: f64 = 5e6;
    /// Stationarity over the objective's root, at which an answer is exact.
    pub const EXACT: f64 = 1e-10;
    /// The share of stationarity that a finishing round may leave, if there is to be another.
    pub const FINISHING: f64 = 0.3;
    /// How many times the default start's objective a given start's may be. Newton steps crawl back
    /// from far out on a convex loss.
    pub const FAR: f64 = 1e3;
}

/// One round, and the move to its answer.
pub mod round {
    /// The least curvature of a row in the model, over the mean: where it starts, and how low it goes.
    /// Rows without curvature would allow endless steps, but any floor lets far rows hold a step back.
    pub const MOST_DAMPING: f64 = 1e-6;
    pub const LEAST_DAMPING: f64 = 1e-24;
    /// What it rises to at the next alpha of a path. That step is short, and starting over would
    /// spoil the model in the one round that it needs.
    pub const PATH_DAMPING: f64 = 1e-8;
    /// The factor by which that falls after a whole step, and rises after a shortened one.
    pub const DAMPING_FACTOR: f64 = 10.0;
    /// The share of the model's fall that the objective's must reach. Any positive share gives the
    /// theorem of `theory/auto.md`, and this customary one turns away almost no useful step.
    pub const SUFFICIENT_DECREASE: f64 = 1e-4;
    /// Halvings of a step, after which it is lost in the rounding of the objective.
    pub const HALVINGS: i32 = 40;
    /// The factors by which a smooth round's step is lengthened: a smaller one does not repay its
    /// pass, and a larger one undoes the directions that were right. Then the least share of the
    /// objective that such a step promised: near the end, Newton's length is the best.
    pub const LEAST_STRETCH: f64 = 1.15;
    pub const MOST_STRETCH: f64 = 2.0;
    pub const STRETCHED_FALL: f64 = 1e-3;
    /// The factor on the extra length that is predicted: a sampled Hessian promises too much, and so
    /// hides about half of it.
    pub const STRETCH_BOOST: f64 = 2.0;
    /// The share by which a row's curvature may be out of date, if the round needs no better.
    pub const MOST_DRIFT: f64 = 0.1;
    /// The most that a row's curvature is expected to change by in one step of a path.
    pub const MOST_TREND: f64 = 2.0;
    /// Nanoseconds of sweeps that cost less than the call from Python.
    pub const FREE_WORK: f64 = 1e6;
    /// The share of a round spent on more digits, which often saves the next: if the model is exact,
    /// and if not.
    pub const HEDGE_IF_EXACT: f64 = 0.4;
    pub const HEDGE: f64 = 0.1;
    /// An exact model's fall lacks precision if the objective's is less than this share of it. That
    /// can be told from so many times the noise.
    pub const FAITHFUL: f64 = 0.7;
    pub const MEASURABLE: f64 = 1e3;
    /// Nanoseconds of a pass below which single precision saves too little to be worth its risk.
    pub const ALWAYS_PRECISE: f64 = 200_000.0;
    /// Blocks that are looked at to see whether a penalty selects.
    pub const PROBED_BLOCKS: usize = 64;
}

/// Which form the Hessian takes.
pub mod form {
    /// The size of a sparse working set, in vectors as long as a row and a column, up to which the
    /// leading rank frees it between rounds. A larger one sets the peak by itself.
    pub const LEAN_VECTORS: usize = 1;
    /// A sketch pays where most columns stay out of the set and the data is beyond the caches: from
    /// so many columns for each row, counting at most so many rows, and from so many entries.
    pub const SKETCH_WIDTH: (usize, usize) = (2, 1500);
    pub const SKETCH_ENTRIES: usize = 1 << 19;
    /// The sweeps that a Gram matrix is expected to serve; and the same if it lasts and has
    /// `TALL` rows for each column, when later rounds will use it too.
    pub const FORECAST: f64 = 12.0;
    pub const LASTING_FORECAST: f64 = 60.0;
    pub const TALL: usize = 8;
    /// A fit may take this share of the matrix's bytes, and of its 100 MB these are for the Hessian.
    pub const ROOM: (f64, f64) = (1.25, 65e6);
    /// Bytes that a solve's vectors take for each row and column.
    pub const VECTOR_BYTES: f64 = 150.0;
    /// Of those for a row, the ones that hold states. A Gram matrix's states have none.
    pub const STATE_BYTES: f64 = 70.0;
    /// Bytes, and bytes for each row, that any copy may take: reading in place doubles the states.
    pub const SMALL_COPY: (f64, f64) = (30e6, 60.0);
    /// Bytes, and bytes for each entry of the data, that a Gram matrix and its scratch may take.
    pub const GRAM_ROOM: (f64, f64) = (64e6, 2.0);
    /// Entries, and entries for each stored one, that a set may fill for Cox's exact Hessian.
    pub const DENSE_CONTRASTS: (f64, f64) = (4e6, 4.0);
    /// States that an inner solve holds: its steps, and two workers' replicas.
    pub const STATES: usize = 16;
    /// Periods in Cox's bound on a tall sparse set. More cost more than the rounds that they save.
    pub const PERIODS: usize = 16;
    /// Samples that stay together when a dual is shuffled, so that copying them reads whole lines.
    pub const NEIGHBOURS: usize = 4;
}

/// When a round keeps an earlier one's Hessian.
pub mod reuse {
    /// The share of a round that an old Hessian is taken to waste, if another round has to follow.
    pub const WASTE: f64 = 0.5;
    /// The share by which it may be off. Each round leaves about that share of the error.
    pub const MOST_ERROR: f64 = 0.3;
    /// The alphas that it is expected to serve at most, since entering blocks end it too.
    pub const MOST_LIFETIME: f64 = 3.0;
    /// The share of a set that is added on a path, so that few entering blocks need a new Hessian.
    pub const SPARE: f64 = 0.25;
}

/// Which blocks a round works on.
pub mod admission {
    /// Blocks that may enter in any round: at least this many, and this factor of the root of the
    /// coordinates. Fewer would only add rounds, each with its pass over the data.
    pub const LEAST: f64 = 32.0;
    pub const PER_ROOT: f64 = 4.0;
    /// The share of the moving blocks that may enter on top, so that a set grows geometrically.
    pub const GROWTH: f64 = 0.75;
    /// A block is a candidate within this many times the moving blocks' mean error of moving.
    pub const REACH: f64 = 1.5;
    /// The share of a sparse matrix's columns that may enter at once, since most are short.
    pub const SPARSE_SHARE: f64 = 0.08;
    /// A set whose Gram matrix costs no more than this many rounds is admitted whole.
    pub const AFFORDABLE_ROUNDS: f64 = 12.0;
}

/// When an inner solve ends. Shares are of the decrement of its first sweep.
pub mod goal {
    /// The share past which the working set, or the model, is what holds the answer back.
    pub const LIMIT_OF_SET: f64 = 1e-4;
    pub const LIMIT_OF_MODEL: f64 = 1e-3;
    /// The model's share falls after whole steps, to no less than this factor. One round at each
    /// alpha of a path then often suffices.
    pub const LEAST_CAUTION: f64 = 1e-2;
    /// The share that may be left at most, or the next round would find the same set.
    pub const MOST_LEFT: f64 = 0.1;
    /// The share of the wanted gap that is aimed at, since the decrement predicts it only roughly.
    pub const MARGIN: f64 = 0.3;
    /// Work, in rounds, after which a new round is the better buy: for an exact model, and another.
    pub const PATIENCE_IF_EXACT: f64 = 1.5;
    pub const PATIENCE: f64 = 0.5;
    /// Rounding is `(factor · ε) ^ power` of the first decrement: errors in a state add up.
    pub const ROUNDING: (f64, f64) = (10.0, 1.25);
    /// Work, in a round with its dearest step, after which the solve has got stuck.
    pub const EXHAUSTED: f64 = 100.0;
    /// The share left by then that shows precision to be lacking.
    pub const STRUGGLING: f64 = 1e-2;
    /// The growth that shows the model to have no minimum.
    pub const EXPLODED: f64 = 1e12;
}

/// Coordinate sweeps, and how workers share them.
pub mod sweeps {
    /// A block that does not move sits out 1, then 3, and at most this many sweeps. Below 16.
    pub const LONGEST_REST: u8 = 7;
    /// Nanoseconds in memory order before a jump. A fixed order can converge very slowly.
    pub const RUN: f64 = 2500.0;
    /// Runs in a sweep beyond which they grow longer: so many mix well, and each jump misses the cache.
    pub const MOST_RUNS: f64 = 300.0;
    /// Nanoseconds in a chunk at most. Between two chunks a worker looks whether the run was halted.
    pub const LONGEST_CHUNK: f64 = 2e5;
    /// Chunks at least in a worker's share, to be taken over, and between two of its exchanges.
    pub const CHUNKS_PER_SHARE: usize = 16;
    pub const CHUNKS_PER_EXCHANGE: f64 = 4.0;
    /// Ranked rows' share of the interval: near copies of a sample need the rare ones fresh too.
    pub const TIERED_SPACING: f64 = 0.5;
    /// Pieces of the state from which its busiest is worth exchanging apart.
    pub const TIERED_FROM: usize = 3;
    /// How many times as long an update of a long sparse column takes on one atomic state as on a
    /// replica. Atomics are chosen where they let more than so many times the workers take part.
    pub const ATOMIC_SLOWDOWN: usize = 4;
    /// Workers at most that keep replicas of a sparse dual's state. A sweep is too short to exchange
    /// its rarer features, which couple the samples, so more workers need over twice the updates.
    /// That is as much as atomics cost on a dual's short columns.
    pub const MOST_DUAL_REPLICAS: usize = 6;
    /// Cheap sweeps come several to a burst: up to this many, until they cost so many extrapolations.
    pub const MOST_PER_BURST: f64 = 8.0;
    pub const WORK_PER_EXTRAPOLATION: f64 = 3.0;
    /// Sweeps crawl if, after this many, each has left more than this share of the decrement.
    pub const CRAWL: (f64, f64) = (6.0, 0.6);
    /// The momentum is k / (k + this) after k good sweeps in a row: Nesterov's schedule.
    pub const MOMENTUM_LAG: f64 = 3.0;
    /// Sweeps that a Newton step must cost for conjugate gradients to be preferred.
    pub const CONJUGATE_BEYOND: f64 = 40.0;
    /// The weight of earlier falls of conjugate gradients, whose single falls are erratic.
    pub const CONJUGATE_MEMORY: f64 = 0.7;
}

/// How much delay the workers allow themselves.
pub mod staleness {
    /// The share of its decrement that a burst must gain. One worker alone gains at least half.
    pub const LEAST_GAIN: f64 = 0.2;
    /// The share that shows staleness to have done no harm.
    pub const GOOD_GAIN: f64 = 0.45;
    /// How many times its rounding a decrement must be for either to be told.
    pub const MEASURABLE: f64 = 100.0;
    /// Work between two exchanges, as a multiple of one exchange's cost: at first, and where fewer
    /// workers become the better cure.
    pub const FIRST_INTERVAL: f64 = 16.0;
    pub const LEAST_INTERVAL: f64 = 2.5;
    /// The factor by which steps shrink after a burst that was too stale, and grow after a good one.
    pub const EASING: f64 = 0.85;
    /// The factor by which each stale burst lowers what they may grow back to.
    pub const CAUTION: f64 = 0.95;
}

/// Sweeps that ranks make together.
pub mod ranks {
    /// A rank's work between two posts of its changes, in such posts; and the least and the most posts
    /// in a sweep. With fewer, stale views cost more sweeps than are saved.
    pub const WORK_PER_POST: f64 = 4.0;
    pub const POSTS: (f64, f64) = (3.0, 16.0);
    /// Columns of a Gram matrix that the ranks add up: 100 MB in single precision.
    pub const WIDEST_SUMMED: usize = 5000;
}

/// The update of a block.
pub mod block {
    /// Coordinates beyond which its Hessian is not stored, but applied through a state.
    pub const MOST_STORED: usize = 256;
    /// The ratio of its curvatures from which a step for each repays the dearer proximal map.
    pub const UNEVEN: f64 = 4.0;
    /// Power iterations for its norm, and the factor for their error, which is from below.
    pub const POWER_ITERATIONS: usize = 12;
    pub const NORM_MARGIN: f64 = 1.1;
    /// Its proximal steps may cost this share of reading it, and number between these.
    pub const BUDGET: f64 = 0.25;
    pub const ITERATIONS: (usize, usize) = (3, 30);
    /// Steps in a sweep at least: with few blocks, most of the difficulty lies inside them.
    pub const ITERATIONS_PER_SWEEP: usize = 200;
    /// Coordinates below which choosing an instruction set costs more than it saves.
    pub const SHORT: usize = 32;
}

/// The update of a class.
pub mod classes {
    /// What it may cost, in sweeps over its coordinates. After the first, it visits only those whose
    /// gain for their cost was above this share of the first sweep's.
    pub const BUDGET: f64 = 2.0;
    pub const WORTHWHILE: f64 = 0.3;
    /// Vectors as long as a column that a worker holds: its scratch, its replica and its post.
    pub const VECTORS: usize = 6;
    /// Terms that are added up in single precision.
    pub const SUMMED: usize = 1024;
}

pub mod extrapolation {
    /// Steps remembered. Their products grow with the square, and older ones add little.
    pub const DEPTH: usize = 5;
    /// Tries, and the share of a failed one that the next keeps: kinks cut long steps short.
    pub const TRIES: usize = 2;
    pub const RETREAT: f64 = 0.3;
    /// The share of a sweep that it may cost to take coordinates now at a kink out of the steps.
    pub const PRUNING: f64 = 0.2;
    /// A path's earlier steps that the first round at an alpha starts from. Two follow its curve. Each
    /// costs half a sweep, so they are used only if the last alpha took at least so many sweeps.
    pub const PATH_STEPS: usize = 2;
    pub const LEAST_SWEEPS_FOR_PATH: f64 = 4.0;
    /// The ridge on the steps' products, in roundings, since steps are nearly parallel.
    pub const RIDGE: f64 = 100.0;
}

pub mod newton {
    /// Coordinates beyond which a factorisation takes too much memory, and too long to interrupt.
    pub const MOST_MOVING: usize = 2000;
    /// Bursts between two counts of the moving coordinates, each of which is a pass over the set.
    pub const PRICED_EVERY: u64 = 4;
    /// Steps in a round that show precision to be lacking.
    pub const STRUGGLING: u32 = 12;
    /// A norm has no curvature along its own block, so a step can run through zero. Damping gives
    /// it a share of the curvature across: the least, and the factor by which it rises after a
    /// shortened step and falls after a whole one.
    pub const LEAST_DAMPING: f64 = 1e-3;
    pub const DAMPING_FACTOR: f64 = 4.0;
    /// Tries under such a penalty, and the share of a failed one that the next keeps.
    pub const TRIES: usize = 8;
    pub const RETREAT: f64 = 0.4;
    /// The ridge, in roundings of the Hessian, that lets dependent columns be factored.
    pub const RIDGE: f64 = 16.0;
    /// Columns of the inverse that a worker solves for together, reading the factor once.
    pub const BATCH: usize = 16;
}

pub mod partial_newton {
    /// What a step may cost, as a share of the burst before it.
    pub const BUDGET: f64 = 0.25;
    /// The shares of that for its factorisation and, on top, for the kinks that it passes.
    pub const FOR_FACTORS: f64 = 0.15;
    pub const FOR_KINKS: f64 = 0.15;
    /// Coordinates: fewer catch no dependent set, and more would pass 20 MB, as would more entries.
    pub const SIZES: std::ops::RangeInclusive<usize> = 16..=600;
    pub const MOST_ENTRIES: usize = 1 << 19;
    /// Workers at most: each reads every entry, and has a square of its own.
    pub const MOST_WORKERS: usize = 4;
}

/// Rounds of conjugate gradients on a model without kinks.
pub mod newton_cg {
    /// The shares of the first decrement at which the model, or its sample, holds the answer back;
    /// and that is the most to leave.
    pub const LEAST_LEFT: f64 = 1e-4;
    pub const MOST_LEFT: f64 = 0.02;
    /// After a step that gained less than this share of its promise, the model is poor. So much may
    /// then be left, and less by this factor after each good step.
    pub const POOR_GAIN: f64 = 0.5;
    pub const MOST_LEFT_IF_POOR: f64 = 0.3;
    pub const TIGHTENING: f64 = 0.7;
    /// Work, in rounds, after which a new round is the better buy.
    pub const PATIENCE: f64 = 0.3;
    /// The share of the wanted gap that is aimed at, since the model predicts it only roughly.
    pub const MARGIN: f64 = 0.3;
    /// Iterations in a round, and a step in one of them, that show the problem to need factorisations
    /// in double precision.
    pub const MOST_ITERATIONS: u64 = 250;
    pub const LONGEST_STEP: f64 = 1e12;
    /// Rows in the first sample: for each feature, which leaves an error near a third; and as a share
    /// of all, which costs little beside an exact pass. Then the factor for each round. The first
    /// grows with the root of the outputs, since each one's curvature lies in fewer of the rows.
    pub const SAMPLED_PER_FEATURE: f64 = 10.0;
    pub const SAMPLED_SHARE: f64 = 1.0 / 64.0;
    pub const SAMPLE_GROWTH: f64 = 1.7;
    /// Rows for the preconditioner: for each feature, and at least. Its error costs only iterations.
    pub const COVARIANCE_ROWS: f64 = 4.0;
    pub const LEAST_COVARIANCE_ROWS: f64 = 2000.0;
    /// Iterations that any solve is expected to take without one.
    pub const FIRST_ITERATIONS: f64 = 8.0;
    /// How many times its price iterations must have cost, for it to be made anew.
    pub const RENEWAL: f64 = 1.0;
    /// The same for one factor for each output, which saves most of the iterations.
    pub const RENEWAL_FOR_EACH: f64 = 0.5;
    /// Rows for each feature in those: an output's curvature lies in few rows.
    pub const COVARIANCE_ROWS_FOR_EACH: f64 = 2.0;
    /// Bytes that they may take, beside what the sample leaves of the matrix's.
    pub const FACTOR_BYTES: f64 = 50e6;
}

/// Sizes that suit the caches, and share work evenly among workers.
pub mod pieces {
    /// Entries of a state that are worked on together, few enough for several states to stay cached.
    pub const STATE_PIECE: usize = 1 << 12;
    /// Columns that a worker takes at once: of the data, and of a square.
    pub const COLUMNS: usize = 32;
    pub const SPARSE_COLUMNS: usize = 64;
    pub const SQUARE_COLUMNS: usize = 16;
    /// Pieces at least, where there are few columns.
    pub const LEAST_COUNT: usize = 8;
    /// Rows of dense columns that are copied at once; rows and entries that are ranked at once.
    pub const COPIED_ROWS: usize = 2048;
    pub const RANKED_ROWS: usize = 1 << 13;
    pub const RANKED_ENTRIES: usize = 1 << 15;
    /// Rows of probabilities that are turned into classes at once.
    pub const TURNED_ROWS: usize = 256;
    /// How many columns before its turn one is asked for from memory, in a sweep.
    pub const SWEPT_AHEAD: usize = 3;
    /// The same for the entries of sparse columns, which meet rows of a thin matrix.
    pub const ENTRIES_AHEAD: usize = 16;
    /// Neighbouring columns that are sorted by length, and the length from which none is told apart.
    pub const SORTED: (usize, usize) = (2048, 32);
    /// Values from which a quantile is guessed, to a few per cent, before the least are ranked.
    pub const RANKING_SAMPLE: usize = 1000;
    /// How many times its width a dense copy reserves, so that it never moves. Unused pages are free.
    pub const RESERVE: usize = 8;
}

/// Floors that keep a Hessian positive in floating point.
pub mod floor {
    /// Of a diagonal from which a mean is subtracted, in roundings of the squares.
    pub const CENTRED_DIAGONAL: f64 = 64.0;
    /// Of a scaled diagonal, so that a step stays within single precision.
    pub const DIAGONAL: f64 = 1e-25;
    /// Of a row's curvature, so that its root is normal in single precision.
    pub const ROW: f64 = 1e-60;
    /// Of anything whose reciprocal is taken.
    pub const DIVISOR: f64 = 1e-300;
    /// Of the right class's chance in the model, which keeps the step finite where it has none.
    pub const CHANCE: f64 = 1e-3;
    /// The same in the first round, and the power of the damping by which it falls. A rare class's
    /// rows have almost no curvature, so its step would overshoot and halve every other class's.
    pub const FIRST_CHANCE: f64 = 0.4;
    pub const CHANCE_POWER: f64 = 0.3;
}
