/* The optimal control problem of one sample, the iterate, and the work space of its solver.
 *
 * The horizon has FL_STAGES stages, in each of which the inputs are held. The integrator of a stage visits FL_POINTS
 * points. At each point there are, in this order and all divided by their typical sizes,
 *
 *     FL_UNKNOWNS   states and algebraic variables, which the integrator's equations determine;
 *     FL_HELD       values that are the same throughout the stage: those carried over from the last, then the inputs;
 *     FL_OUTPUTS    functions of these.
 *
 * They, and the move of each input, are the stage's quantities. A term of the cost weighs the distance of a quantity
 * from its target, and a limit bounds one. A stage's variables are its start, which is FL_STATES states and what is
 * carried over, and its inputs. To first order, they determine all of its quantities. */
#ifndef FL_SOLVER_H
#define FL_SOLVER_H

#include "fl_lu.h"

#define FL_STARTS (FL_STATES + FL_CARRIED)
#define FL_VARIABLES (FL_STARTS + FL_INPUTS)
#define FL_HELD (FL_CARRIED + FL_INPUTS)
#define FL_ARGUMENTS (FL_UNKNOWNS + FL_HELD)
#define FL_RESULTS (FL_UNKNOWNS + FL_OUTPUTS)
#define FL_AT_POINT (FL_ARGUMENTS + FL_OUTPUTS)
#define FL_MOVES (FL_POINTS * FL_AT_POINT) /* the quantity that is the move of the first input */
#define FL_QUANTITIES (FL_MOVES + FL_INPUTS)
#define FL_QUANTITY(point, index) ((point) * FL_AT_POINT + (index))
#define FL_INPUT(i) FL_QUANTITY(FL_POINTS - 1, FL_UNKNOWNS + FL_CARRIED + (i))

#define FL_AT_LEAST_ONE(n) ((n) > 0 ? (n) : 1)
#define FL_ALGEBRAICS (FL_UNKNOWNS - FL_STATES)
#define FL_ORDER (FL_DEGREE ? FL_DEGREE * FL_UNKNOWNS : FL_ALGEBRAICS ? FL_UNKNOWNS : 1) /* of the largest system */

/* One number for each stage. Lanes past the end of the horizon repeat its last stage, without costs or limits. */
#define FL_BATCHES ((FL_STAGES + FL_LANES - 1) / FL_LANES)
typedef union {
    fl_pack batch[FL_BATCHES];
    fl_real at[FL_BATCHES * FL_LANES];
} fl_track;

/* One number for each variable of a stage. The Riccati recursion takes the stages in turn, so it vectorises these. */
#define FL_STRIP (FL_VARIABLES <= 4 && FL_LANES > 4 ? 4 : FL_LANES)
#define FL_STRIPS ((FL_VARIABLES + FL_STRIP - 1) / FL_STRIP)
typedef fl_real fl_strip FL_VECTOR(FL_STRIP);
typedef union {
    fl_strip strip[FL_STRIPS];
    fl_real at[FL_STRIPS * FL_STRIP];
} fl_vector;

/* The step of a quantity is row[FL_OFFSET] + the sum of row[c] times the step of the variable c. */
#define FL_OFFSET FL_VARIABLES
#define FL_COLUMNS (FL_VARIABLES + 1)
typedef fl_pack fl_row[FL_COLUMNS];
typedef fl_pack fl_hessian[FL_VARIABLES][FL_VARIABLES]; /* only its lower triangle counts */

/* It costs weight / 2 * (quantity - target)^2. */
typedef struct {
    fl_track target, weight;
} fl_term;

/* One side of a limit in the interior-point method. */
typedef struct {
    fl_track room, force;          /* the distance from the bound, and its multiplier */
    fl_track excess, reserve;      /* how far the bound gives way, and by how much the multiplier is below its cap */
    fl_track room_aim, excess_aim; /* what the product of each pair should become */
} fl_barrier;

/* Breaking it by s costs price * s, or price / 2 * s^2 if it is quadratic. A hard limit has no price of its own. */
typedef struct {
    fl_track lower, upper, price;
    fl_track multiplier;       /* positive at the upper bound */
    fl_track penalty;          /* what the line search charges for breaking it */
    fl_track side;             /* 0 within the bounds, 1 on the upper one, 2 beyond it; negative for the lower one */
    fl_track force, stiffness; /* a linear-quadratic problem takes the multiplier as force + stiffness * step */
    fl_track margin[2];        /* in the active-set method */
    fl_barrier barrier[2];     /* lower, upper */
} fl_limit;

typedef struct {
    fl_vector transition[FL_VARIABLES]; /* the next stage's start, and these inputs, from this stage's variables */
    fl_vector transposed[FL_VARIABLES];
    fl_vector offset, offset_slope; /* the constant of the transition, and the next cost-to-go's Hessian times it */
    fl_vector gain[FL_INPUTS];
    fl_vector work;
} fl_stage;

/* Packs come first, so that all are aligned if the struct is. */
typedef struct {
    /* The problem. */
    fl_track begin, span; /* the time from the sample to each stage, and its length */
    fl_term term[FL_AT_LEAST_ONE(FL_TERMS)];
    fl_limit limit[FL_LIMITS];
    fl_track disturbance[FL_AT_LEAST_ONE(FL_POINTS * FL_DISTURBANCES)];

    /* The iterate, and the step from it. */
    fl_track value[FL_QUANTITIES], step[FL_QUANTITIES];
    fl_track start[FL_AT_LEAST_ONE(FL_STARTS)];
    fl_track multiplier[FL_POINTS][FL_UNKNOWNS]; /* of the integrator's equations */
    fl_track penalty[FL_POINTS][FL_UNKNOWNS];    /* what the line search charges for their residuals */
    fl_track dual[FL_POINTS][FL_RESULTS];        /* the weight of each result of the model in the Lagrangian */

    /* The model at the iterate. */
    fl_track residual[FL_POINTS][FL_UNKNOWNS];
    fl_track per_residual[FL_POINTS][FL_UNKNOWNS]; /* makes a residual comparable with a step */
    fl_pack jacobian[FL_BATCHES][FL_POINTS][FL_AT_LEAST_ONE(FL_JACOBIAN_ENTRIES)];
    fl_pack curvature[FL_CURVATURE_ENTRIES ? FL_BATCHES : 1][FL_POINTS][FL_AT_LEAST_ONE(FL_CURVATURE_ENTRIES)];
    fl_pack factors[FL_BATCHES][FL_POINTS * FL_UNKNOWNS][FL_ORDER], partner[FL_BATCHES][FL_POINTS * FL_UNKNOWNS];
    fl_row sensitivity[FL_BATCHES][FL_MOVES];

    /* The quadratic programme. */
    fl_track slope[FL_QUANTITIES], weight[FL_QUANTITIES]; /* the derivatives of the cost */
    fl_track pull[FL_QUANTITIES];                         /* the derivative of whatever is being minimised */
    fl_track variable[FL_VARIABLES];                      /* a gradient with respect to the variables, or their step */
    fl_track move_stiffness[FL_INPUTS], reciprocal[FL_INPUTS], feedforward[FL_INPUTS];
    fl_hessian hessian[FL_BATCHES];

    /* Scratch. */
    fl_pack result[FL_POINTS][FL_RESULTS];
    fl_row bent[FL_CURVATURE_ENTRIES ? FL_MOST_PENDING : 1];
    fl_hessian stiffened;
    fl_vector block[FL_LANES + 2][FL_VARIABLES];
    fl_stage stage[FL_STAGES];
    fl_vector unit[FL_INPUTS]; /* each is 1 at its input */

    fl_real constant[FL_AT_LEAST_ONE(FL_CONSTANTS)]; /* what the model derives from its parameters */
    fl_real time;
    fl_real first[FL_VARIABLES]; /* the start of the horizon, then the inputs before it */
    fl_real tolerance;
    fl_real typical;             /* the size of the cost's derivatives, to which thresholds relate */
    fl_real steepest;            /* the same, with the model's curvature */
    fl_real dearest;             /* the highest price of a soft limit, or `typical` */
    fl_real hard_price;          /* that of a hard one, for a step of the variables by 1 */
    fl_real discount[FL_LIMITS]; /* the factor on the price of each soft limit */
    fl_real size[FL_LIMITS];     /* how far such a step moves the quantity of each limit */
    fl_real damping;             /* what is added to the Hessian of each input */
    fl_real ease[FL_LIMITS];     /* the reciprocal of the stiffness that stands for a rigid bound */
    fl_real cap[FL_LIMITS];      /* the price at which even a hard limit gives way */
    int live[FL_LIMITS], lives;  /* the limits that have a finite bound */
    int curved;                  /* whether the Hessian includes the model's second derivatives */
    int feasible;                /* whether an unfinished iterate satisfies the model and the hard limits */
    int iterations;
    fl_extent extent[FL_BATCHES][FL_POINTS * FL_UNKNOWNS];
} fl_solver;

/* The structure of the problem, which fl_tables.h describes with these types. */

/* A number for stage k: settings[at + k * stride], or `fixed` if `at` is negative. */
typedef struct {
    int at, stride;
    fl_real fixed;
} fl_source;

/* What a term or a limit applies to. */
typedef struct {
    int quantity;
    int from, to;       /* stages; `to` is excluded */
    int bias;           /* the setting that adds to the quantity, or -1 */
    fl_real scale;      /* the quantity's typical size */
    fl_real quadrature; /* the share of a stage that it stands for; 0 if it is not integrated */
    int linked;         /* whether its first stage refers to the sample before, which the first sample may lack */
} fl_subject;

typedef struct {
    fl_subject subject;
    fl_source setpoint, weight;
} fl_term_layout;

typedef enum { FL_ACTUATOR, FL_HARD, FL_LINEAR, FL_QUADRATIC } fl_firmness;

typedef struct {
    fl_subject subject;
    fl_source min[2], max[2]; /* where a bound steps, the tighter side of the step counts */
    fl_firmness firmness;
    fl_real soft;
} fl_limit_layout;

static inline void fl_fill(fl_track *track, fl_real value)
{
    for (int b = 0; b < FL_BATCHES; b++)
        track->batch[b] = fl_splat(value);
}

static inline void fl_pad(fl_track *track)
{
    for (int k = FL_STAGES; k < FL_BATCHES * FL_LANES; k++)
        track->at[k] = track->at[FL_STAGES - 1];
}

/* Each stage of `to` gets the value that `from` has in the stage before it. */
static inline void fl_lag(fl_track *to, const fl_track *from, fl_real first)
{
    to->at[0] = first;
    memcpy(to->at + 1, from->at, (FL_STAGES - 1) * sizeof(fl_real));
    fl_pad(to);
}

/* fl_constants.c, fl_model.c and fl_curvature.c, which are generated. `in` has the arguments of a point, then its time,
 * the length of its stage, how much of that has passed, and the disturbances. The result for a state is its rate times
 * the length of an element. */
#define FL_MODEL_INPUTS (FL_ARGUMENTS + 3 + FL_DISTURBANCES)
void fl_model_constants(const fl_real *parameter, fl_real *constant);
void fl_model(const fl_real *constant, const fl_pack *in, fl_pack *result, fl_pack *jacobian);
void fl_model_curvature(const fl_real *constant, const fl_pack *in, const fl_pack *dual, fl_pack *curvature);

/* fl_integrator.c */
int fl_evaluate(fl_solver *s);
void fl_evaluate_curvature(fl_solver *s);
void fl_settle(fl_solver *s, fl_real *unknowns);
void fl_linearise(fl_solver *s);
void fl_find_multipliers(fl_solver *s);

/* fl_riccati.c */
void fl_riccati_prepare(fl_solver *s);
int fl_riccati_factor(fl_solver *s, int batch, fl_hessian hessian);
void fl_riccati_solve(fl_solver *s);
void fl_riccati_costates(fl_solver *s);

/* fl_quadratic.c */
void fl_quadratic_build(fl_solver *s);
int fl_quadratic_factor(fl_solver *s);
void fl_quadratic_solve(fl_solver *s);
void fl_quadratic_multipliers(fl_solver *s);

/* fl_active_set.c and fl_interior.c */
typedef enum { FL_QP_SOLVED, FL_QP_UNSETTLED, FL_QP_NOT_CONVEX } fl_qp_outcome;
fl_qp_outcome fl_active_set(fl_solver *s, int solves);
fl_qp_outcome fl_interior_point(fl_solver *s);

/* fl_sqp.c */
fl_status fl_sqp(fl_solver *s);
int fl_sqp_prepare(fl_solver *s);
fl_status fl_sqp_feedback(fl_solver *s);

/* fl_horizon.c */
void fl_horizon_init(fl_solver *s);
void fl_load(fl_track *track, fl_source source, const fl_real *settings);
fl_real fl_within(fl_real value, const fl_limit_layout *layout, int k, const fl_real *settings);
void fl_load_goals(fl_solver *s, const fl_real *settings, const fl_real *parameter, int linked);
void fl_shift_track(fl_track *track);
void fl_shift(fl_solver *s);
void fl_hold_blocks(fl_solver *s);
void fl_guess(fl_solver *s);
void fl_nudge(fl_solver *s);

#endif
