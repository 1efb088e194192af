/* The quadratic programme of an iteration, and the linear-quadratic problems by which it is solved.
 *
 * Its Hessian is Gauss-Newton's, the sum of weight * row' row over the quantities, to which the model's curvature can
 * be added. A linear-quadratic problem replaces each limit by a spring, with a force and a stiffness. */
#include "fl_structure.h"

/* Relative to the typical size of the cost's derivatives: */
#define EASE ((fl_real)(FL_SINGLE ? 1e-5 : 1e-9))      /* how soft a rigid bound is, so that rounding stays small */
#define SOFT_PRICE ((fl_real)(FL_SINGLE ? 1e2 : 1e4))  /* from where the prices of soft limits are squeezed */
#define HARD_PRICE ((fl_real)(FL_SINGLE ? 1e3 : 1e5))  /* when a hard limit gives way */
/* Ratios of prices: */
#define SOFT_RANGE ((fl_real)(FL_SINGLE ? 3 : 10))
#define HARD_OVER_SOFT ((fl_real)(FL_SINGLE ? 30 : 1e3))
#define ACTUATOR_OVER_HARD ((fl_real)1e3)

#define TILE (FL_VARIABLES < 4 ? FL_VARIABLES : FL_LANES == 8 ? 4 : 3)
#define EACH_BEND(e, row) for (int e = fl_curvature_start[row]; e < fl_curvature_start[(row) + 1]; e++)

/* Products factor * row' other that wait to be added to a Hessian. */
typedef struct {
    fl_pending left;
    const fl_pack *other[FL_MOST_PENDING];
} products;

FL_KERNEL void add_tile(fl_hessian hessian, const products *list, int top, int height, int left, int width)
{
    fl_pack sum[TILE][TILE];
    for (int a = 0; a < height; a++)
        for (int c = 0; c < width; c++)
            sum[a][c] = hessian[top + a][left + c];
    for (int t = 0; t < list->left.count; t++)
        for (int a = 0; a < height; a++) {
            const fl_pack factor = list->left.factor[t] * list->left.row[t][top + a];
            for (int c = 0; c < width; c++)
                sum[a][c] += factor * list->other[t][left + c];
        }
    for (int a = 0; a < height; a++)
        for (int c = 0; c < width; c++)
            hessian[top + a][left + c] = sum[a][c];
}

static void flush_products(fl_hessian hessian, products *list)
{
    const int rest = FL_VARIABLES % TILE, whole = FL_VARIABLES - rest;
    for (int left = 0; left < whole; left += TILE) {
        for (int top = left; top < whole; top += TILE)
            add_tile(hessian, list, top, TILE, left, TILE);
        add_tile(hessian, list, whole, rest, left, TILE);
    }
    add_tile(hessian, list, whole, rest, whole, rest);
    list->left.count = 0;
}

static void add_product(fl_hessian hessian, products *list, fl_pack factor, const fl_pack *row, const fl_pack *other)
{
    list->left.factor[list->left.count] = factor;
    list->left.row[list->left.count] = row;
    list->other[list->left.count] = other;
    if (++list->left.count == FL_MOST_PENDING)
        flush_products(hessian, list);
}

/* Adds stiffness * row' row for the quantity q. The row of a held value is a unit vector. */
static void add_spring(fl_solver *s, fl_hessian hessian, products *list, int b, int q, fl_pack stiffness)
{
    const int held = q % FL_AT_POINT - FL_UNKNOWNS;
    if (held >= 0 && held < FL_HELD)
        hessian[FL_STATES + held][FL_STATES + held] += stiffness;
    else
        add_product(hessian, list, stiffness, s->sensitivity[b][q], s->sensitivity[b][q]);
}

static void add_curvature(fl_solver *s, products *list, int b, int point)
{
    fl_row *rows = &s->sensitivity[b][FL_QUANTITY(point, 0)];
    fl_pending pending;
    pending.count = 0;
    for (int a = 0; a < FL_ARGUMENTS; a++) {
        if (fl_curvature_start[a] == fl_curvature_start[a + 1])
            continue;
        fl_pack *bent = s->bent[list->left.count];
        for (int c = 0; c < FL_VARIABLES; c++)
            bent[c] = FL_ZERO;
        EACH_BEND(e, a)
            fl_add_row(&pending, bent, FL_VARIABLES, s->curvature[b][point][e], rows[fl_curvature_column[e]]);
        if (pending.count)
            fl_flush(&pending, bent, FL_VARIABLES);
        add_product(s->hessian[b], list, FL_ONE, rows[a], bent);
    }
}

static void differentiate_cost(fl_solver *s)
{
    memset(s->slope, 0, sizeof s->slope);
    memset(s->weight, 0, sizeof s->weight);
    for (int t = 0; t < FL_TERMS; t++) {
        const int q = fl_terms[t].subject.quantity;
        for (int b = 0; b < FL_BATCHES; b++) {
            const fl_pack weight = s->term[t].weight.batch[b];
            s->slope[q].batch[b] += weight * (s->value[q].batch[b] - s->term[t].target.batch[b]);
            s->weight[q].batch[b] += weight;
        }
    }
    for (int point = 0; FL_MINIMIZED >= 0 && point < FL_POINTS; point++)
        for (int b = 0; b < FL_BATCHES; b++)
            s->slope[FL_QUANTITY(point, FL_MINIMIZED)].batch[b] += fl_economic_price(s, point, b);
}

/* out[c] = the sum over the quantities q of pull[q] * row[q][c]. */
static void pull_back(fl_solver *s, const fl_track *pull, fl_track *out)
{
    fl_pending pending;
    pending.count = 0;
    for (int b = 0; b < FL_BATCHES; b++) {
        fl_pack sum[FL_VARIABLES];
        for (int c = 0; c < FL_VARIABLES; c++)
            sum[c] = FL_ZERO;
        for (int q = 0; q < FL_MOVES; q++)
            fl_add_row(&pending, sum, FL_VARIABLES, pull[q].batch[b], s->sensitivity[b][q]);
        if (pending.count)
            fl_flush(&pending, sum, FL_VARIABLES);
        for (int c = 0; c < FL_VARIABLES; c++)
            out[c].batch[b] = sum[c];
    }
}

static fl_real largest_slope(fl_solver *s)
{
    fl_pack largest = FL_ZERO;
    pull_back(s, s->slope, s->variable);
    for (int c = 0; c < FL_VARIABLES; c++)
        for (int b = 0; b < FL_BATCHES; b++)
            largest = fl_pack_max(fl_pack_abs(s->variable[c].batch[b]), largest);
    return fl_largest(largest);
}

static fl_real largest_curvature(const fl_solver *s)
{
    fl_pack largest = FL_ZERO;
    for (int b = 0; b < FL_BATCHES; b++) {
        for (int c = 0; c < FL_VARIABLES; c++)
            largest = fl_pack_max(fl_pack_abs(s->hessian[b][c][c]), largest);
        for (int i = 0; i < FL_INPUTS; i++)
            largest = fl_pack_max(s->weight[FL_MOVES + i].batch[b], largest);
    }
    return fl_largest(largest);
}

/* The price of breaking a soft limit by its typical size for a sample, or by a hundredth of it if it is quadratic. */
static fl_real nominal_price(int r)
{
    const fl_subject *subject = &fl_limits[r].subject;
    const fl_real price = fl_limits[r].soft * subject->scale * (subject->quadrature > 0 ? FL_SAMPLE_TIME : 1);
    return fl_limits[r].firmness == FL_QUADRATIC ? price * subject->scale / 100 : price;
}

/* From some price on, a soft limit gives way only if it must, and a higher one changes nothing but the conditioning.
 * Such prices are squeezed into a narrow range, in their order. */
static void discount_prices(fl_solver *s)
{
    fl_real highest = 0;
    for (int n = 0; n < s->lives; n++)
        highest = fl_max(nominal_price(s->live[n]), highest);
    if (s->typical == 0)
        s->typical = highest > 0 ? highest / 100 : 1;
    const fl_real knee = SOFT_PRICE * s->typical;
    const int squeezed = highest > SOFT_RANGE * knee;
    const fl_real power = squeezed ? FL_MATH(log)(SOFT_RANGE) / FL_MATH(log)(highest / knee) : 1;
    for (int n = 0; n < s->lives; n++) {
        const fl_real price = nominal_price(s->live[n]);
        s->discount[s->live[n]] = squeezed && price > knee ? FL_MATH(pow)(price / knee, power - 1) : 1;
    }
    s->dearest = fl_max(s->typical, squeezed ? SOFT_RANGE * knee : highest);
    s->hard_price = fl_max(HARD_PRICE * s->typical, HARD_OVER_SOFT * s->dearest);
}

/* Sizes the springs by the rows they act on, so that the scale of a limited quantity does not matter. */
static void size_limits(fl_solver *s)
{
    for (int n = 0; n < s->lives; n++) {
        const int r = s->live[n], q = fl_limits[r].subject.quantity;
        fl_pack largest = fl_splat(q < FL_MOVES ? FL_EPSILON : 1);
        for (int b = 0; q < FL_MOVES && b < FL_BATCHES; b++) {
            fl_pack squares = FL_ZERO;
            for (int c = 0; c < FL_VARIABLES; c++)
                squares += s->sensitivity[b][q][c] * s->sensitivity[b][q][c];
            largest = fl_pack_max(squares, largest);
        }
        s->size[r] = fl_sqrt(fl_largest(largest));
        s->cap[r] = s->hard_price * (fl_limits[r].firmness == FL_ACTUATOR ? ACTUATOR_OVER_HARD : 1) / s->size[r];
        s->ease[r] = EASE * s->size[r] * s->size[r] / s->steepest;
    }
}

/* Sets up the programme at the iterate. It follows `fl_linearise`. */
void fl_quadratic_build(fl_solver *s)
{
    products list;
    list.left.count = 0;
    differentiate_cost(s);
    for (int b = 0; b < FL_BATCHES; b++) {
        memset(s->hessian[b], 0, sizeof s->hessian[b]);
        for (int q = 0; q < FL_MOVES; q++)
            if (fl_nonzero(s->weight[q].batch[b]))
                add_spring(s, s->hessian[b], &list, b, q, s->weight[q].batch[b]);
        flush_products(s->hessian[b], &list);
    }
    s->typical = fl_max(largest_curvature(s), FL_MINIMIZED >= 0 ? largest_slope(s) : 0);
    discount_prices(s);
    s->steepest = s->typical;
    if (FL_CURVATURE_ENTRIES && s->curved) {
        fl_evaluate_curvature(s);
        for (int b = 0; b < FL_BATCHES; b++) {
            for (int point = 0; point < FL_POINTS; point++)
                add_curvature(s, &list, b, point);
            flush_products(s->hessian[b], &list);
        }
        s->steepest = fl_max(largest_curvature(s), s->typical);
    }
    size_limits(s);
}

/* Factors the problem for the stiffnesses of the limits. Returns whether it is convex. */
int fl_quadratic_factor(fl_solver *s)
{
    products list;
    list.left.count = 0;
    for (int b = FL_BATCHES - 1; b >= 0; b--) {
        memcpy(s->stiffened, s->hessian[b], sizeof s->stiffened);
        for (int i = 0; i < FL_INPUTS; i++) {
            s->stiffened[FL_STARTS + i][FL_STARTS + i] += s->damping;
            s->move_stiffness[i].batch[b] = s->weight[FL_MOVES + i].batch[b];
        }
        for (int n = 0; n < s->lives; n++) {
            const int q = fl_limits[s->live[n]].subject.quantity;
            const fl_pack stiffness = s->limit[s->live[n]].stiffness.batch[b];
            if (q >= FL_MOVES)
                s->move_stiffness[q - FL_MOVES].batch[b] += stiffness;
            else if (fl_nonzero(stiffness))
                add_spring(s, s->stiffened, &list, b, q, stiffness);
        }
        if (list.left.count)
            flush_products(s->stiffened, &list);
        if (!fl_riccati_factor(s, b, s->stiffened))
            return 0;
    }
    return 1;
}

/* The derivative of the programme's cost with respect to each quantity, after `step`. */
static void find_pull(fl_solver *s)
{
    for (int q = 0; q < FL_QUANTITIES; q++)
        for (int b = 0; b < FL_BATCHES; b++)
            s->pull[q].batch[b] = s->slope[q].batch[b] + s->weight[q].batch[b] * s->step[q].batch[b];
    for (int point = 0; FL_CURVATURE_ENTRIES && s->curved && point < FL_POINTS; point++)
        for (int a = 0; a < FL_ARGUMENTS; a++)
            EACH_BEND(e, a)
                for (int b = 0; b < FL_BATCHES; b++)
                    s->pull[FL_QUANTITY(point, a)].batch[b] +=
                        s->curvature[b][point][e] * s->step[FL_QUANTITY(point, fl_curvature_column[e])].batch[b];
}

static void expand(fl_solver *s)
{
    for (int b = 0; b < FL_BATCHES; b++)
        for (int q = 0; q < FL_MOVES; q++) {
            const fl_pack *row = s->sensitivity[b][q];
            fl_pack sum[2] = {row[FL_OFFSET], FL_ZERO};
            for (int c = 0; c + 1 < FL_VARIABLES; c += 2) {
                sum[0] += row[c] * s->variable[c].batch[b];
                sum[1] += row[c + 1] * s->variable[c + 1].batch[b];
            }
            if (FL_VARIABLES % 2)
                sum[1] += row[FL_VARIABLES - 1] * s->variable[FL_VARIABLES - 1].batch[b];
            s->step[q].batch[b] = sum[0] + sum[1];
        }
    for (int i = 0; i < FL_INPUTS; i++) {
        fl_track *move = &s->step[FL_MOVES + i];
        fl_lag(move, &s->variable[FL_STARTS + i], 0);
        for (int b = 0; b < FL_BATCHES; b++)
            move->batch[b] = s->variable[FL_STARTS + i].batch[b] - move->batch[b];
    }
}

/* Finds the `step` for the forces of the limits, with the last factors. */
void fl_quadratic_solve(fl_solver *s)
{
    for (int q = 0; q < FL_QUANTITIES; q++)
        for (int b = 0; b < FL_BATCHES; b++)
            s->step[q].batch[b] = q < FL_MOVES ? s->sensitivity[b][q][FL_OFFSET] : FL_ZERO;
    find_pull(s);
    for (int n = 0; n < s->lives; n++) {
        const fl_limit *limit = &s->limit[s->live[n]];
        const int q = fl_limits[s->live[n]].subject.quantity;
        for (int b = 0; b < FL_BATCHES; b++)
            s->pull[q].batch[b] += limit->force.batch[b] + limit->stiffness.batch[b] * s->step[q].batch[b];
    }
    pull_back(s, s->pull, s->variable);
    fl_riccati_solve(s);
    expand(s);
}

/* Completes the solution of the programme with the multipliers of the integrator's equations. */
void fl_quadratic_multipliers(fl_solver *s)
{
    find_pull(s);
    for (int n = 0; n < s->lives; n++)
        for (int b = 0; b < FL_BATCHES; b++)
            s->pull[fl_limits[s->live[n]].subject.quantity].batch[b] += s->limit[s->live[n]].multiplier.batch[b];
    pull_back(s, s->pull, s->variable);
    fl_riccati_costates(s);
    fl_find_multipliers(s);
}
