/* What the generated code tells the runtime about a model.
 *
 * Every value of a model, of whatever type, is a double in one array v, and its index there is its slot. Each equation
 * is a row. A row is either an assignment, v[target] = e(v), or a residual of a loop, 0 = e(v). The generated routines
 * compute each e and its own partial derivatives; the runtime applies the chain rule. */
#ifndef FMULOOP_MODEL_H
#define FMULOOP_MODEL_H

#include <math.h>
#include <stdbool.h>

/* all.c makes this `static`, so that several source FMUs can be linked into one program. */
#ifndef INTERNAL
#define INTERNAL
#endif

/* The states follow these slots, then their derivatives, then the Real inputs. */
enum { SLOT_TIME, SLOT_INITIAL, SLOT_TERMINAL, SLOT_HOMOTOPY, SLOT_STATES };

enum { TOKEN_SIZE = 33 };

/* What a block is needed for. Each level needs those before it. */
typedef enum { NOTHING, DYNAMICS, OUTPUTS, EVENTS } Level;

typedef enum {
    ASSIGNMENTS,
    CONSTANT_LOOP, /* linear, with a matrix that changes at events only */
    LINEAR_LOOP,
    NONLINEAR_LOOP
} BlockKind;

/* A loop's routine stores e of its k-th row in e[k], and makes its assignments only if `torn`. */
typedef void Evaluate(double *v, double *e, bool torn);
typedef void Differentiate(const double *v, double *partials);

/* Rows that are solved together. The residuals of a loop come last, and their targets are its tearing variables. */
typedef struct {
    BlockKind kind;
    Level level;
    int first, rows, residuals;
    Evaluate *evaluate;
    Differentiate *differentiate;
    Differentiate *differentiate_own; /* by the targets of a loop only */
} Block;

/* Blocks that are run one after another. */
typedef struct {
    int first, blocks;
} Program;

/* truth = indicator > 0, or >= 0 unless `strict`. All but that flag are slots. */
typedef struct {
    int truth, indicator, magnitude;
    bool strict;
    const char *origin;
} Relation;

typedef struct {
    int truth, instant;
    bool strict;
    const char *origin;
} Timer;

typedef struct {
    int ticking, start, interval;
    const char *origin;
} Clock;

typedef struct {
    int value, pre;
    bool discrete;
} Memory;

typedef struct {
    int condition, value, state;
} Reinit;

/* The `min` and `max` of an unknown of a nonlinear loop. */
typedef struct {
    int slot;
    double lower, upper;
} Range;

typedef enum { ASSERT_ERROR, ASSERT_WARNING, TERMINATE } CheckKind;

typedef struct {
    CheckKind kind;
    int condition;
    const char *message, *origin;
} Check;

typedef enum { REAL, INTEGER, BOOLEAN, ENUMERATION } Type;

/* When a variable can be set: never, until initialisation ends, or also later. */
typedef enum { CALCULATED, START, TUNABLE, INPUT, STATE } Access;

/* What a value reference stands for: sign * v[slot]. */
typedef struct {
    int slot, sign;
    Type type;
    Access access;
    const char *name;
} Variable;

typedef struct {
    int n_slots, n_states, n_inputs, n_rows;
    const double *nominal;   /* per slot */
    const char *const *name; /* per slot */

    /* Row r has the partial derivatives row_start[r] <= k < row_start[r + 1], each by the slot column[k]. */
    const int *target, *row_start, *column;
    const char *const *origin;
    const int *loop_order; /* per row: for each loop, an order of its rows that keeps the factors sparse */

    /* The first rows are those of an implicit step: one for each state, then all of the level DYNAMICS. */
    int n_step_rows;
    const int *step_order;

    int n_blocks;
    const Block *blocks;
    Program parameters, starts, initialisation, equations;
    bool has_homotopy, has_terminal;
    bool has_time; /* in the level DYNAMICS */

    int n_watched; /* the first relations: those that can change between events */
    int n_relations, n_timers, n_clocks, n_memories, n_reinits, n_checks, n_ranges, n_variables;
    const Relation *relations;
    const Timer *timers;
    const Clock *clocks;
    const Memory *memories;
    const Reinit *reinits;
    const Check *checks;
    const Range *ranges;
    const Variable *variables;
} Model;

INTERNAL const Model *generated_model(void);

/* These two are apart from the model, so that other values need no more than a small file compiled. */
INTERNAL const double *generated_defaults(void);
INTERNAL const char *generated_token(void);

#endif
