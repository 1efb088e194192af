/* The integrator of each stage, with its sensitivities and its adjoint.
 *
 * The values at its points belong to the iterate, so one Newton step on its equations is part of each step of the
 * optimiser, and none is solved to the end by itself. With r the model's results and X the states, a state's
 * equation is, at the point j of an element that starts at the point a,
 *
 *     collocation    0 = r[j] - sum over the element's points l of D[j][l] (X[l] - X[a])
 *     explicit       0 = sum over earlier points l of A[j][l] r[l] - (X[j] - X[a])
 *
 * and that of an algebraic variable is 0 = r[j]. The points of a collocation element form one group, which is solved
 * together. An explicit point is a group by itself. */
#include "fl_structure.h"

/* With the spare one, GCC does not mistake the loops over a system of one equation for overruns. */
#define GROUP_ROWS (FL_AT_LEAST_ONE(FL_DEGREE) * FL_UNKNOWNS + 1)
#define SETTLING_STEPS 40
#define EACH_ENTRY(e, row) for (int e = fl_jacobian_start[row]; e < fl_jacobian_start[(row) + 1]; e++)

static int is_collocated(int point) { return FL_DEGREE > 0 && (FL_REACH == 0 || fl_collocated[point]); }
static int group_size(int point) { return is_collocated(point) ? FL_DEGREE : 1; }

/* Unknown i of the group's point j has the row i * size + j, which keeps the band of the model's own Jacobian. */
FL_KERNEL fl_lu system_of(fl_solver *s, int b, int first, int size)
{
    const int row = first * FL_UNKNOWNS;
    return (fl_lu){size * FL_UNKNOWNS, FL_ORDER, s->factors[b][row], &s->partner[b][row], &s->extent[b][row]};
}

static void gather(const fl_solver *s, int b, int point, fl_pack *in)
{
    for (int i = 0; i < FL_ARGUMENTS; i++)
        in[i] = s->value[FL_QUANTITY(point, i)].batch[b];
    in[FL_ARGUMENTS] = s->time + (s->begin.batch[b] + fl_fraction[point] * s->span.batch[b]);
    in[FL_ARGUMENTS + 1] = s->span.batch[b];
    in[FL_ARGUMENTS + 2] = fl_splat(fl_fraction[point]);
    for (int i = 0; i < FL_DISTURBANCES; i++)
        in[FL_ARGUMENTS + 3 + i] = s->disturbance[point * FL_DISTURBANCES + i].batch[b];
}

/* Derives from the last point of each stage the start of the next, and the values that all of its points share. */
static void connect(fl_solver *s)
{
    for (int i = 0; i < FL_STARTS; i++)
        fl_lag(&s->start[i], &s->value[FL_QUANTITY(FL_POINTS - 1, fl_slot[i])], s->first[i]);
    for (int point = 0; point < FL_POINTS; point++)
        for (int i = 0; i < FL_CARRIED; i++)
            s->value[FL_QUANTITY(point, FL_UNKNOWNS + i)] = s->start[FL_STATES + i];
    for (int i = 0; i < FL_INPUTS; i++) {
        const fl_track *input = &s->value[FL_INPUT(i)];
        fl_track *move = &s->value[FL_MOVES + i];
        for (int point = 0; point < FL_POINTS - 1; point++)
            s->value[FL_QUANTITY(point, FL_UNKNOWNS + FL_CARRIED + i)] = *input;
        fl_lag(move, input, s->first[FL_STARTS + i]);
        for (int b = 0; b < FL_BATCHES; b++)
            move->batch[b] = input->batch[b] - move->batch[b];
    }
}

static void find_residuals(fl_solver *s, int b, int first)
{
    const int size = group_size(first), anchor = fl_anchor[first];
    for (int j = first; j < first + size; j++)
        for (int i = 0; i < FL_UNKNOWNS; i++)
            s->residual[j][i].batch[b] = s->result[j][i];
    for (int state = 0; state < FL_STATES; state++) {
        const int i = fl_slot[state];
        const fl_pack base = (anchor < 0 ? &s->start[state] : &s->value[FL_QUANTITY(anchor, i)])->batch[b];
        if (is_collocated(first)) {
            for (int l = 0; l < FL_DEGREE; l++) {
                const fl_pack change = s->value[FL_QUANTITY(first + l, i)].batch[b] - base;
                for (int j = 0; j < FL_DEGREE; j++)
                    s->residual[first + j][i].batch[b] -= fl_derivative[j][l] * change;
            }
        } else {
            fl_pack residual = base - s->value[FL_QUANTITY(first, i)].batch[b];
            for (int back = 1; back <= FL_REACH && back <= first; back++)
                residual += fl_explicit[first][back - 1] * s->result[first - back][i];
            s->residual[first][i].batch[b] = residual;
        }
    }
}

/* Evaluates the model and the integrator's equations at the iterate. Returns whether all numbers are finite. */
int fl_evaluate(fl_solver *s)
{
    fl_mask broken = FL_ZERO != 0;
    connect(s);
    for (int b = 0; b < FL_BATCHES; b++) {
        for (int point = 0; point < FL_POINTS; point++) {
            fl_pack in[FL_MODEL_INPUTS];
            gather(s, b, point, in);
            fl_model(s->constant, in, s->result[point], s->jacobian[b][point]);
            for (int i = 0; i < FL_OUTPUTS; i++)
                s->value[FL_QUANTITY(point, FL_ARGUMENTS + i)].batch[b] = s->result[point][FL_UNKNOWNS + i];
            for (int i = 0; i < FL_RESULTS; i++)
                broken |= s->result[point][i] * 0 != 0;
            for (int e = 0; e < FL_JACOBIAN_ENTRIES; e++)
                broken |= s->jacobian[b][point][e] * 0 != 0;
        }
        for (int first = 0; first < FL_POINTS; first += group_size(first))
            find_residuals(s, b, first);
    }
    return !fl_any(broken);
}

void fl_evaluate_curvature(fl_solver *s)
{
    for (int b = 0; FL_CURVATURE_ENTRIES && b < FL_BATCHES; b++)
        for (int point = 0; point < FL_POINTS; point++) {
            fl_pack in[FL_MODEL_INPUTS], dual[FL_RESULTS];
            gather(s, b, point, in);
            for (int i = 0; i < FL_RESULTS; i++)
                dual[i] = s->dual[point][i].batch[b];
            fl_model_curvature(s->constant, in, dual, s->curvature[b][point]);
        }
}

/* out += factor times the row of one result of the model at `point`. */
static void add_result(fl_solver *s, int b, int point, int result, fl_real factor, fl_pack *out)
{
    fl_pending pending;
    pending.count = 0;
    EACH_ENTRY(e, result) {
        const int argument = fl_jacobian_column[e];
        const fl_pack slope = factor * s->jacobian[b][point][e];
        if (argument < FL_UNKNOWNS)
            fl_add_row(&pending, out, FL_COLUMNS, slope, s->sensitivity[b][FL_QUANTITY(point, argument)]);
        else
            out[FL_STATES + argument - FL_UNKNOWNS] += slope;
    }
    if (pending.count)
        fl_flush(&pending, out, FL_COLUMNS);
}

/* Puts into the rows of a group's unknowns what its equations owe to the stage's start and to earlier points. */
static void find_right_sides(fl_solver *s, int b, int first)
{
    const int anchor = fl_anchor[first];
    for (int j = 0; j < group_size(first); j++) {
        fl_row *rows = &s->sensitivity[b][FL_QUANTITY(first + j, 0)];
        const fl_real share = is_collocated(first) ? fl_derivative_sum[j] : 1;
        for (int i = 0; i < FL_UNKNOWNS; i++) {
            for (int c = 0; c < FL_VARIABLES; c++)
                rows[i][c] = FL_ZERO;
            rows[i][FL_OFFSET] = s->residual[first + j][i].batch[b];
        }
        for (int state = 0; state < FL_STATES; state++) {
            const int i = fl_slot[state];
            if (anchor < 0)
                rows[i][state] = fl_splat(share);
            for (int c = 0; anchor >= 0 && c < FL_COLUMNS; c++)
                rows[i][c] += share * s->sensitivity[b][FL_QUANTITY(anchor, i)][c];
            for (int back = 1; back <= FL_REACH && back <= first && !is_collocated(first); back++)
                if (fl_explicit[first][back - 1] != 0)
                    add_result(s, b, first - back, i, fl_explicit[first][back - 1], rows[i]);
        }
    }
}

/* Solves the linearised equations of a group for the rows of its unknowns. */
FL_KERNEL void solve_group(fl_solver *s, int b, int first, int size, int collocated)
{
    const fl_lu matrix = system_of(s, b, first, size);
    fl_pack *rows[GROUP_ROWS];
    fl_lu_clear(matrix);
    for (int i = 0; i < FL_UNKNOWNS; i++)
        for (int j = 0; j < size; j++) {
            const int row = i * size + j;
            rows[row] = s->sensitivity[b][FL_QUANTITY(first + j, i)];
            for (int l = 0; fl_is_state[i] && l < size; l++)
                fl_lu_add(matrix, row, i * size + l, fl_splat(collocated ? fl_derivative[j][l] : 1));
            if (fl_is_state[i] && !collocated)
                continue;
            EACH_ENTRY(e, i) {
                const int argument = fl_jacobian_column[e];
                if (argument < FL_UNKNOWNS)
                    fl_lu_add(matrix, row, argument * size + j, -s->jacobian[b][first + j][e]);
                else
                    rows[row][FL_STATES + argument - FL_UNKNOWNS] += s->jacobian[b][first + j][e];
            }
        }
    fl_lu_factor(matrix);
    fl_lu_solve(matrix, rows, FL_COLUMNS);
}

/* The unknowns at the start of the horizon, under the inputs from before it. Newton's method finds the algebraic ones
 * from those of the first point, halving a step that makes things worse. It overwrites the linearisation. */
void fl_settle(fl_solver *s, fl_real *unknowns)
{
    fl_pack in[FL_MODEL_INPUTS];
    fl_real last_size = FL_INFINITY, taken[FL_UNKNOWNS] = {0};
    gather(s, 0, 0, in);
    for (int i = 0; i < FL_VARIABLES; i++)
        in[i < FL_STATES ? fl_slot[i] : FL_UNKNOWNS + i - FL_STATES] = fl_splat(s->first[i]);
    for (int steps = 0; FL_ALGEBRAICS && steps < SETTLING_STEPS && last_size > s->tolerance / 10; steps++) {
        fl_row *rows = s->sensitivity[0];
        fl_real size = 0;
        fl_model(s->constant, in, s->result[0], s->jacobian[0][0]);
        for (int i = 0; i < FL_UNKNOWNS; i++)
            rows[i][FL_OFFSET] = fl_is_state[i] ? FL_ZERO : s->result[0][i];
        solve_group(s, 0, 0, 1, 0);
        for (int i = 0; i < FL_UNKNOWNS; i++)
            size += fl_abs(FL_LANE(rows[i][FL_OFFSET], 0));
        const int better = size < 2 * last_size;
        for (int i = 0; i < FL_UNKNOWNS; i++) {
            taken[i] = better ? FL_LANE(rows[i][FL_OFFSET], 0) : taken[i] / 2;
            in[i] += better ? taken[i] : -taken[i];
        }
        last_size = better ? size : last_size;
    }
    for (int i = 0; i < FL_UNKNOWNS; i++)
        unknowns[i] = FL_LANE(in[i], 0);
}

static void size_residuals(fl_solver *s, int b, int point)
{
    for (int i = 0; i < FL_UNKNOWNS; i++) {
        fl_pack size = fl_splat(fl_is_state[i] ? 1 : FL_EPSILON);
        EACH_ENTRY(e, i) {
            const fl_pack value = s->value[FL_QUANTITY(point, fl_jacobian_column[e])].batch[b];
            size += fl_pack_abs(s->jacobian[b][point][e]) * fl_pack_max(FL_ONE, fl_pack_abs(value));
        }
        if (fl_is_state[i])
            size += fl_pack_abs(s->value[FL_QUANTITY(point, i)].batch[b]);
        s->per_residual[point][i].batch[b] = 1 / size;
    }
}

/* Expresses the step of every quantity by that of its stage's variables. It follows `fl_evaluate`. */
void fl_linearise(fl_solver *s)
{
    for (int b = 0; b < FL_BATCHES; b++) {
        for (int first = 0; first < FL_POINTS; first += group_size(first)) {
            find_right_sides(s, b, first);
            if (is_collocated(first))
                solve_group(s, b, first, FL_DEGREE, 1);
            else if (FL_ALGEBRAICS)
                solve_group(s, b, first, 1, 0);
        }
        for (int point = 0; point < FL_POINTS; point++) {
            size_residuals(s, b, point);
            for (int i = 0; i < FL_OUTPUTS; i++) {
                fl_pack *row = s->sensitivity[b][FL_QUANTITY(point, FL_ARGUMENTS + i)];
                for (int c = 0; c < FL_COLUMNS; c++)
                    row[c] = FL_ZERO;
                add_result(s, b, point, FL_UNKNOWNS + i, 1, row);
            }
        }
    }
    fl_riccati_prepare(s);
}

/* Finds the multipliers that balance the pull on a group's unknowns, and passes their own pull on to earlier points. */
FL_KERNEL void balance_group(fl_solver *s, int b, int first, int size, int collocated)
{
    const int anchor = fl_anchor[first];
    fl_pack *entries[GROUP_ROWS];
    for (int j = 0; j < size; j++) {
        const int point = first + j;
        for (int i = 0; i < FL_OUTPUTS; i++)
            s->dual[point][FL_UNKNOWNS + i].batch[b] = s->pull[FL_QUANTITY(point, FL_ARGUMENTS + i)].batch[b];
        for (int result = FL_REACH ? 0 : FL_UNKNOWNS; result < FL_RESULTS; result++)
            EACH_ENTRY(e, result)
                s->pull[FL_QUANTITY(point, fl_jacobian_column[e])].batch[b] +=
                    s->jacobian[b][point][e] * s->dual[point][result].batch[b];
        for (int i = 0; i < FL_UNKNOWNS; i++) {
            entries[i * size + j] = &s->multiplier[point][i].batch[b];
            *entries[i * size + j] = s->pull[FL_QUANTITY(point, i)].batch[b];
        }
    }
    if (collocated || FL_ALGEBRAICS)
        fl_lu_solve_transposed(system_of(s, b, first, size), entries);
    for (int j = 0; j < size; j++)
        for (int i = 0; i < FL_UNKNOWNS; i++) {
            const fl_pack multiplier = *entries[i * size + j];
            if (collocated || !fl_is_state[i])
                s->dual[first + j][i].batch[b] += multiplier;
            if (!fl_is_state[i])
                continue;
            if (anchor >= 0)
                s->pull[FL_QUANTITY(anchor, i)].batch[b] += (collocated ? fl_derivative_sum[j] : 1) * multiplier;
            for (int back = 1; !collocated && back <= FL_REACH && back <= first; back++)
                s->dual[first - back][i].batch[b] += fl_explicit[first][back - 1] * multiplier;
        }
}

/* Turns `pull`, which it overwrites, into the multipliers of the integrator's equations and the model's results. */
void fl_find_multipliers(fl_solver *s)
{
    memset(s->dual, 0, sizeof s->dual);
    for (int b = 0; b < FL_BATCHES; b++)
        for (int last = FL_POINTS - 1; last >= 0; last -= group_size(last)) {
            if (is_collocated(last))
                balance_group(s, b, last + 1 - FL_DEGREE, FL_DEGREE, 1);
            else
                balance_group(s, b, last, 1, 0);
        }
}
