/* One running copy of a model, and what the parts of the runtime offer each other.
 *
 * A function that returns false has left the cause in `reason`. Only the functions that return a Status log it, since a
 * failure further down may be no more than a trial that went too far. */
#ifndef FMULOOP_INSTANCE_H
#define FMULOOP_INSTANCE_H

#include <stddef.h>

#include "model.h"
#include "sparse.h"

/* These have the same values in FMI 2 and FMI 3. */
typedef enum { STATUS_OK, STATUS_WARNING, STATUS_DISCARD, STATUS_ERROR } Status;

typedef enum {
    INSTANTIATED = 1,
    INITIALISING = 2,
    EVENT_MODE = 4,
    CONTINUOUS_MODE = 8,
    STEP_MODE = 16,
    TERMINATED = 32,
    FAILED = 64,
    RUNNING = EVENT_MODE | CONTINUOUS_MODE | STEP_MODE,
    ANY_MODE = 127
} Mode;

enum { DENSE_TERMS = 5, MAX_STAGES = 8, REASON_SIZE = 2048 };

/* All that a saved FMU state holds. It has no pointers and no indices, so that its bytes are its serial form. */
typedef struct {
    char token[TOKEN_SIZE];
    int mode;
    int fresh;        /* the Level up to which v agrees with time, states and inputs */
    int event_due;    /* an input or a parameter has changed, and the discrete equations have not seen it */
    int retuned;      /* that was a parameter */
    int tentative;    /* the event was handled only to answer a question, and `undo` holds v from before it */
    int disturbed;    /* something was set since the last communication step */
    int states_reset; /* by a reinit, since the importer was last told */
    int terminating;
    int has_floored;
    int implicit, votes;          /* the integration method, and the recent steps that spoke for the other one */
    int crawl, lenient, has_slid; /* see watch_progress in stepper.c */
    double tolerance, stop_time, next_event;
    double step_from, step_to; /* the span of `dense` */
    double step, scan;         /* the next integration step, and the next interval between looks at the relations */
    double fastest;            /* the magnitude of the largest eigenvalue, as far as the recent steps have shown it */
    double quiet;              /* for how long nothing has been set */
    double anchor_time;        /* input = anchor + slope * (time - anchor_time) */
    double arrays[];
} State;

/* Rows of the model, linearised: for each, [1 if it is an assignment] * d(target) - sum of partial * d(column). */
typedef struct {
    Sparse lu;
    int *source;     /* per entry: the index of its partial derivative, or -1 for the 1 */
    bool factorised; /* and, for a CONSTANT_LOOP, still valid */
} Matrix;

typedef struct Instance Instance;
typedef void Logger(const Instance *self, Status status, const char *category, const char *message);

struct Instance {
    const Model *model;
    char *name;
    bool co_simulation, log_events, may_return_early;
    Logger *logger;
    void (*callback)(void); /* the importer's function that `logger` calls */
    void *environment;
    char reason[REASON_SIZE];

    State *state;
    size_t state_size;
    /* Within state->arrays. Those from v to chatter are `n_undone` numbers in a row. */
    double *v;
    double *next_tick; /* per clock */
    double *warned;    /* per check */
    double *away;      /* per watched relation: has it been clear of its threshold since the last event? */
    double *chatter;   /* see relations.c */
    double *undo, *start;
    double *slope, *anchor; /* per Real input */
    double *dense;          /* DENSE_TERMS per state: the polynomial of the last integration step */
    double *peak;           /* per state: its largest magnitude so far */
    double *floored;        /* per state: has it made the equations undefined by a slightly negative value? */
    size_t n_undone;

    /* Scratch space, which begins with `partials`. */
    double *partials;
    bool linearised;    /* `partials` and the loops' factors belong to the present v */
    double *tangent;    /* per slot */
    double *checkpoint; /* per slot: values to return to after a trial */
    bool cautious;      /* a loop must not look for a solution far from its guess */
    double *newton;     /* five per row */
    double *stages;     /* MAX_STAGES + 3 per state */
    double *step_rows;  /* two per row of an implicit step */
    double *margins;    /* three per watched relation */
    Matrix *matrices;   /* one per block, then that of the implicit step */
};

static inline double *states_of(const Instance *self) { return self->v + SLOT_STATES; }
static inline double *rates_of(const Instance *self) { return states_of(self) + self->model->n_states; }
static inline int first_input(const Model *model) { return SLOT_STATES + 2 * model->n_states; }

/* Unlike fmax and fmin, these need no call. They return b if either is NaN. */
static inline double larger(double a, double b) { return a > b ? a : b; }
static inline double smaller(double a, double b) { return a < b ? a : b; }

/* An importer that interpolates a constant signal gets values that differ by this much. They are no reason to restart.
 */
static inline bool nearly_equal(double a, double b) { return fabs(a - b) <= 1e-14 * fabs(a); }

static inline void mark_stale(Instance *self) {
    self->state->fresh = NOTHING;
    self->linearised = false;
}

/* instance.c */
INTERNAL Instance *create_instance(const char *name, const char *token, bool co_simulation, bool logging,
                                   Logger *logger, void (*callback)(void), void *environment);
INTERNAL void free_instance(Instance *self);
INTERNAL Status reset_instance(Instance *self);
INTERNAL Status save_state(Instance *self, void **saved);
INTERNAL Status restore_state(Instance *self, const void *saved);
INTERNAL Status free_state(void **saved);
INTERNAL Status serialise_state(Instance *self, const void *saved, void *bytes, size_t size);
INTERNAL Status deserialise_state(Instance *self, const void *bytes, size_t size, void **saved);

/* messages.c */
INTERNAL bool fail(Instance *self, const char *format, ...);
INTERNAL void add_reason(Instance *self, const char *format, ...);
INTERNAL void report(const Instance *self, Status status, const char *format, ...);
INTERNAL Status report_failure(Instance *self, Status status);
INTERNAL Status refuse(Instance *self, const char *format, ...);
INTERNAL bool allowed(Instance *self, int modes, const char *function);
INTERNAL Status set_logging(Instance *self, bool on, size_t n, const char *const categories[]);

/* variables.c */
INTERNAL const Variable *find_variable(Instance *self, unsigned reference, Type type);
INTERNAL Status bring_up_to_date(Instance *self);
INTERNAL Status get_value(Instance *self, unsigned reference, Type type, double *value);
INTERNAL Status set_value(Instance *self, unsigned reference, Type type, double value);
INTERNAL double whole_number(double value, double limit);

/* equations.c */
INTERNAL bool run_program(Instance *self, Program program);
INTERNAL bool evaluate(Instance *self, Level level);
INTERNAL bool rates_are_finite(Instance *self);
INTERNAL bool floor_states(Instance *self, bool any);
INTERNAL bool evaluate_rates(Instance *self);
INTERNAL void differentiate(Instance *self, const Block *block, bool own_only);
INTERNAL bool create_matrices(Instance *self);
INTERNAL void forget_factors(Instance *self);
INTERNAL bool factorise(const Instance *self, Matrix *matrix);

/* loops.c */
INTERNAL bool solve_loop(Instance *self, const Block *loop, Matrix *matrix);
INTERNAL void copy_guesses(const Model *model, double *to, const double *from);

/* derivatives.c */
INTERNAL double apply_row(const Instance *self, int row);
INTERNAL void seed_time(Instance *self);
INTERNAL Status directional_derivative(Instance *self, const unsigned unknowns[], size_t n_unknowns,
                                       const unsigned knowns[], size_t n_knowns, const double seed[], double result[]);
INTERNAL Status output_derivatives(Instance *self, const unsigned references[], size_t n, const int orders[],
                                   double result[]);

/* relations.c */
INTERNAL double band_of(const Instance *self, int relation);
INTERNAL double margin_of(const Instance *self, int relation);
INTERNAL bool any_crossed(const Instance *self);
INTERNAL const char *update_relations(Instance *self, bool exactly, bool one_only);
INTERNAL bool watch_relations(Instance *self);
INTERNAL bool count_crossing(Instance *self);
INTERNAL void restart_watch(Instance *self, bool states_reset);

/* events.c */
INTERNAL bool settle(Instance *self, Program program);
INTERNAL bool run_checks(Instance *self);
INTERNAL bool has_events(const Model *model);
INTERNAL bool handle_event(Instance *self);
INTERNAL bool preview_event(Instance *self);
INTERNAL void take_back_event(Instance *self);
INTERNAL bool first_event(Instance *self);
INTERNAL bool commit_event(Instance *self);

/* initialisation.c */
INTERNAL bool initialise(Instance *self);

/* modes.c */
INTERNAL Status set_up(Instance *self, bool has_tolerance, double tolerance, double start, bool has_stop, double stop);
INTERNAL Status change_mode(Instance *self, int from, Mode to, const char *function);
INTERNAL Status exit_initialisation(Instance *self);
INTERNAL Status terminate_instance(Instance *self);
INTERNAL Status update_discrete_states(Instance *self, bool *states_reset);
INTERNAL Status complete_step(Instance *self, bool *event);
INTERNAL Status set_time(Instance *self, double time);
INTERNAL Status set_states(Instance *self, const double x[], size_t n);
INTERNAL Status get_states(Instance *self, double x[], size_t n);
INTERNAL Status get_rates(Instance *self, double rates[], size_t n);
INTERNAL Status get_nominals(Instance *self, double nominals[], size_t n);
INTERNAL Status get_indicators(Instance *self, double indicators[], size_t n);

/* The tolerance while a derivative jumps back and forth. */
#define LENIENT_TOLERANCE 1e-5

/* The outcome of one try at an integration step. */
typedef struct {
    double error;      /* relative to the tolerance */
    int worst;         /* the state that has that error */
    double eigenvalue; /* an estimate of the largest in magnitude, or NaN */
} Trial;

/* methods.c */
INTERNAL bool move_to(Instance *self, double time, const double *x);
INTERNAL void return_to(Instance *self, double time, const double *x);
INTERNAL void interpolate(const Instance *self, double fraction, double *x);
INTERNAL double error_scale(const Instance *self, int state, double value);
INTERNAL bool try_explicit(Instance *self, double from, double to, Trial *trial);
INTERNAL bool try_implicit(Instance *self, double from, double to, bool interpolated, Trial *trial);

/* stepper.c */
INTERNAL bool take_step(Instance *self, double needed, double limit);

/* simulation.c */
INTERNAL Status do_step(Instance *self, double from, double step);

#endif
