/* One step of an explicit or an implicit method of order 5, with its error and its interpolating polynomial.
 *
 * Both start from the states x0 in `dense` and complete it with x1, D1, D2 and D3. At the fraction s of the step,
 *     x(s) = x0 + s (x1 - x0 + (1 - s) (D1 + s (D2 + s D3))). */
#include <string.h>

#include "instance.h"

/* Dormand and Prince (1980), with Shampine's (1986) interpolant. The last stage is taken at the solution. */
enum { EXPLICIT_STAGES = 7 };
static const double EXPLICIT_TIME[EXPLICIT_STAGES] = {0, 1.0 / 5, 3.0 / 10, 4.0 / 5, 8.0 / 9, 1, 1};
static const double EXPLICIT_A[EXPLICIT_STAGES][EXPLICIT_STAGES - 1] = {
    {0},
    {1.0 / 5},
    {3.0 / 40, 9.0 / 40},
    {44.0 / 45, -56.0 / 15, 32.0 / 9},
    {19372.0 / 6561, -25360.0 / 2187, 64448.0 / 6561, -212.0 / 729},
    {9017.0 / 3168, -355.0 / 33, 46732.0 / 5247, 49.0 / 176, -5103.0 / 18656},
    {35.0 / 384, 0, 500.0 / 1113, 125.0 / 192, -2187.0 / 6784, 11.0 / 84},
};
static const double EXPLICIT_ERROR[EXPLICIT_STAGES] = {71.0 / 57600,      0,          -71.0 / 16695, 71.0 / 1920,
                                                       -17253.0 / 339200, 22.0 / 525, -1.0 / 40};
static const double EXPLICIT_DENSE[EXPLICIT_STAGES] = {-12715105075.0 / 11282082432.0,  0,
                                                       87487479700.0 / 32700410799.0,   -10690763975.0 / 1880347072.0,
                                                       701980252875.0 / 199316789632.0, -1453857185.0 / 822651844.0,
                                                       69997945.0 / 29380423.0};

/* Rodas5P, the L-stable Rosenbrock method of Steinebach (2023). Stage i solves
 *     (1 / (GAMMA h) - J) k_i = f(t + TIME_i h, x0 + sum A_ij k_j) + sum C_ij k_j / h + DRIFT_i h df/dt.
 * The solution is the last stage's point plus its k, and that k is the error estimate. */
#define GAMMA 0.21193756319429014
static const double IMPLICIT_TIME[MAX_STAGES] = {
    0, 0.6358126895828704, 0.4095798393397535, 0.9769306725060716, 0.4288403609558664, 1, 1, 1};
static const double IMPLICIT_DRIFT[MAX_STAGES] = {GAMMA, -0.42387512638858027, -0.3384627126235924, 1.8046452872882734,
                                                  2.325825639765069};
static const double IMPLICIT_A[MAX_STAGES][MAX_STAGES - 1] = {
    {0},
    {3},
    {2.849394379747939, 0.45842242204463923},
    {-6.954028509809101, 2.489845061869568, -10.358996098473584},
    {2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641},
    {-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256, 0.030198172008377946},
    {-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256, 0.030198172008377946, 1},
    {-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256, 0.030198172008377946, 1, 1},
};
static const double IMPLICIT_C[MAX_STAGES][MAX_STAGES - 1] = {
    {0},
    {-14.155112264123755},
    {-17.97296035885952, -2.859693295451294},
    {147.12150275711716, -1.41221402718213, 71.68940251302358},
    {165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306},
    {24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125, -0.6610691825249471},
    {30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783, -19.097331116725623,
     -28.087943162872662},
    {37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047, -40.06618937091002,
     -54.66780262877968, -9.48861652309627},
};
static const double IMPLICIT_DENSE[3][MAX_STAGES] = {
    {25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204, 0.524948541321073,
     1.1241088310450404, 0.4272876194431874, -0.17202221070155493},
    {-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796, 20.176138334709044,
     15.98066361424651, -6.789040303419874, -6.710236069923372},
    {11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643, -52.072871366152654,
     -59.78993625266729, -0.15582684282751913, 4.883087185713722},
};

/* A state that stays far below its nominal value is judged by its own peak, down to this fraction of the nominal. */
#define SMALLEST_SCALE 1e-3

/* False if the model is there already. */
INTERNAL bool move_to(Instance *self, double time, const double *x) {
    const Model *model = self->model;
    const size_t size = (size_t)model->n_states * sizeof(double);
    if (time == self->v[SLOT_TIME] && !memcmp(x, states_of(self), size)) return false;
    self->v[SLOT_TIME] = time;
    memcpy(states_of(self), x, size);
    for (int i = 0; i < model->n_inputs; i++)
        self->v[first_input(model) + i] = self->anchor[i] + self->slope[i] * (time - self->state->anchor_time);
    if (self->state->has_floored) floor_states(self, false);
    mark_stale(self);
    return true;
}

/* Move to a point of the solution. A trial further on may have taken a loop to another of its solutions, so the loops
 * start from the last point that counts. */
INTERNAL void return_to(Instance *self, double time, const double *x) {
    if (move_to(self, time, x)) copy_guesses(self->model, self->v, self->checkpoint);
}

INTERNAL void interpolate(const Instance *self, double s, double *x) {
    const int n = self->model->n_states;
    const double *x0 = self->dense, *x1 = x0 + n, *D1 = x1 + n, *D2 = D1 + n, *D3 = D2 + n;
    for (int i = 0; i < n; i++)
        x[i] = s == 1 ? x1[i] : x0[i] + s * (x1[i] - x0[i] + (1 - s) * (D1[i] + s * (D2[i] + s * D3[i])));
}

/* The error that a state may gain in one step. */
INTERNAL double error_scale(const Instance *self, int state, double value) {
    const double nominal = self->model->nominal[SLOT_STATES + state];
    if (self->state->lenient) return LENIENT_TOLERANCE * larger(fabs(value), nominal);
    const double least = smaller(larger(self->peak[state], SMALLEST_SCALE * nominal), nominal);
    return self->state->tolerance * larger(larger(fabs(value), fabs(self->dense[state])), least);
}

/* Raise the trial's error to the largest of a state, relative to what that state may gain. */
static void count_errors(const Instance *self, const double *errors, const double *x, Trial *trial) {
    for (int i = 0; i < self->model->n_states; i++) {
        const double error = isfinite(errors[i] + x[i]) ? fabs(errors[i]) / error_scale(self, i, x[i]) : HUGE_VAL;
        if (error <= trial->error) continue;
        trial->error = error;
        trial->worst = i;
    }
}

/* result = base + factor * sum of weight[j] k_j over the first `count` stages. No base counts as zero. */
static void combine(const Instance *self, double *result, const double *base, double factor, const double *weight,
                    int count) {
    const int n = self->model->n_states;
    const double *const stages = self->stages, *const last = weight + count;
    for (int i = 0; i < n; i++) {
        const double *k = stages + i;
        double sum = 0;
        for (const double *w = weight; w < last; w++, k += n) sum += *w * *k;
        result[i] = (base ? base[i] : 0) + factor * sum;
    }
}

static bool evaluate_at(Instance *self, double time, const double *x) {
    move_to(self, time, x);
    return evaluate_rates(self);
}

/* The last two stages are at the same time, so |f(x) - f(x')| / |x - x'| there measures the fastest mode. */
static double eigenvalue_estimate(const Instance *self, const double *earlier_x, const double *earlier_rates) {
    double rates = 0, states = 0;
    for (int i = 0; i < self->model->n_states; i++) {
        const double x = states_of(self)[i], weight = 1 / error_scale(self, i, x);
        rates = larger(weight * fabs(rates_of(self)[i] - earlier_rates[i]), rates);
        states = larger(weight * fabs(x - earlier_x[i]), states);
    }
    return states > 0 ? rates / states : NAN;
}

INTERNAL bool try_explicit(Instance *self, double from, double to, Trial *trial) {
    const int n = self->model->n_states;
    const double h = to - from, *x0 = self->dense;
    double *x1 = self->dense + n, *D1 = x1 + n, *D2 = D1 + n, *D3 = D2 + n;
    double *k = self->stages, *x = k + MAX_STAGES * n, *error = x + n;
    for (int s = 0; s < EXPLICIT_STAGES; s++) {
        double *point = s == EXPLICIT_STAGES - 1 ? x1 : x;
        combine(self, point, x0, h, EXPLICIT_A[s], s);
        if (!evaluate_at(self, EXPLICIT_TIME[s] == 1 ? to : from + EXPLICIT_TIME[s] * h, point)) return false;
        memcpy(k + s * n, rates_of(self), (size_t)n * sizeof(double));
    }
    combine(self, error, NULL, h, EXPLICIT_ERROR, EXPLICIT_STAGES);
    count_errors(self, error, x1, trial);
    trial->eigenvalue = eigenvalue_estimate(self, x, k + 5 * n);
    combine(self, D3, NULL, -h, EXPLICIT_DENSE, EXPLICIT_STAGES);
    for (int i = 0; i < n; i++) {
        D1[i] = h * k[i] - (x1[i] - x0[i]);
        D2[i] = x1[i] - x0[i] - h * k[6 * n + i] - D1[i] - D3[i];
    }
    return true;
}

/* Factorise the rows  dx - GAMMA h d(der(x))  together with the model's own. Their Schur complement is 1 - GAMMA h J,
 * but they stay sparse where J is not. `drift` gets the derivative of each row by time. */
static bool factorise_step(Instance *self, double h, double *drift) {
    const Model *model = self->model;
    for (int i = model->equations.first; i < model->equations.first + model->equations.blocks; i++)
        if (model->blocks[i].level == DYNAMICS) differentiate(self, &model->blocks[i], false);
    for (int i = 0; i < model->n_states; i++) self->partials[model->row_start[i]] = GAMMA * h;
    seed_time(self);
    for (int row = 0; row < model->n_step_rows; row++) drift[row] = apply_row(self, row);
    return factorise(self, &self->matrices[model->n_blocks]) || fail(self, "The Jacobian of the model is singular.");
}

/* Overwrite the first entries r of `step_rows` with the solution of (1 / (GAMMA h) - J) k = r + factor df/dt. */
static void solve_step(Instance *self, double h, double factor) {
    const Model *model = self->model;
    double *b = self->step_rows;
    const double *drift = b + model->n_step_rows;
    for (int i = 0; i < model->n_states; i++) b[i] *= GAMMA * h;
    for (int row = model->n_states; row < model->n_step_rows; row++) b[row] = factor * drift[row];
    sparse_solve(&self->matrices[model->n_blocks].lu, b);
}

/* A stiff state can be right at both ends of a long step and wrong between them. The defect of the polynomial in the
 * middle, filtered like a stage, estimates that error. */
static bool add_interpolation_error(Instance *self, double from, double h, Trial *trial) {
    const int n = self->model->n_states;
    const double *x0 = self->dense, *x1 = x0 + n, *D2 = x1 + 2 * n, *D3 = D2 + n;
    double *x = self->stages + MAX_STAGES * n, *defect = self->step_rows;
    interpolate(self, 0.5, x);
    if (!evaluate_at(self, from + h / 2, x)) return false;
    for (int i = 0; i < n; i++) defect[i] = rates_of(self)[i] - (x1[i] - x0[i] + (D2[i] + D3[i]) / 4) / h;
    solve_step(self, h, 0);
    count_errors(self, defect, x, trial);
    return true;
}

INTERNAL bool try_implicit(Instance *self, double from, double to, bool interpolated, Trial *trial) {
    const int n = self->model->n_states;
    const size_t size = (size_t)n * sizeof(double);
    const double h = to - from, *x0 = self->dense;
    double *x1 = self->dense + n, *k = self->stages, *x = k + MAX_STAGES * n, *earlier_x = x + n;
    double *earlier_rates = earlier_x + n;
    for (int s = 0; s < MAX_STAGES; s++) {
        combine(self, x, x0, 1, IMPLICIT_A[s], s);
        if (!evaluate_at(self, IMPLICIT_TIME[s] == 1 ? to : from + IMPLICIT_TIME[s] * h, x)) return false;
        if (s == 0 && !factorise_step(self, h, self->step_rows + self->model->n_step_rows)) return false;
        if (s == MAX_STAGES - 2) {
            memcpy(earlier_x, x, size);
            memcpy(earlier_rates, rates_of(self), size);
        }
        combine(self, self->step_rows, rates_of(self), 1 / h, IMPLICIT_C[s], s);
        solve_step(self, h, IMPLICIT_DRIFT[s] * h);
        memcpy(k + s * n, self->step_rows, size);
    }
    const double *error = k + (MAX_STAGES - 1) * n;
    for (int i = 0; i < n; i++) x1[i] = x[i] + error[i];
    count_errors(self, error, x1, trial);
    trial->eigenvalue = eigenvalue_estimate(self, earlier_x, earlier_rates);
    for (int term = 0; term < 3; term++) combine(self, x1 + (term + 1) * n, NULL, 1, IMPLICIT_DENSE[term], MAX_STAGES);
    if (trial->error > 1) return true;
    /* The next step needs the derivatives at the end anyway, and could not go back if they were undefined. */
    return (!interpolated || add_interpolation_error(self, from, h, trial)) && evaluate_at(self, to, x1);
}
