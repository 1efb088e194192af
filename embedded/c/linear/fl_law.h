/* The kinds of constant that describe a linear MPC. fl_tables.h has their values. */
#ifndef FL_LAW_H
#define FL_LAW_H

#include "fl_core.h"

#define FL_NONE (-1)

typedef struct {
    fl_real initial, least_move, greatest_move;
    fl_index min, max, manual; /* places in the settings, or FL_NONE */
    fl_index ramps;            /* whether a move is spread over its sample */
} fl_input;

typedef struct {
    fl_real origin;
    fl_index reading; /* its place in `known` */
    fl_index bias;    /* the place in the settings of what is added to that, or FL_NONE */
} fl_output;

/* A set-point or a forecast. The streams fill the first settings and the end of theta, in the same order. */
typedef struct {
    fl_real origin;
    fl_index length;
    fl_index present; /* for a forecast, the place in s of the value that it is measured from; else FL_NONE */
} fl_stream;

typedef struct {
    fl_real constant;
    fl_index setting;  /* the place of the setting that is added to the constant, or FL_NONE */
    fl_index previewed; /* whether that setting has an entry for each sample of the horizon */
} fl_bound;

/* Consecutive rows of the QP that keep one variable, or its change, within bounds. */
typedef struct {
    fl_matrix free; /* times theta: the rows at w = 0 */
    fl_real unit;   /* the factor from the variable's unit to that of the QP */
    fl_bound lower, upper;
    const fl_index *samples; /* by row, how far ahead it is; null unless a bound is previewed */
} fl_limit;

#endif
