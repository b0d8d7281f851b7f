/* The figures of a summary by which runs are compared. */
#ifndef GP_REPORT_METRICS_H
#define GP_REPORT_METRICS_H

#include "common/base/words.h"

typedef struct {
    const char *key, *label;
    int decimals; /* if negative, four significant digits */
} gp_metric;

/* Ends with a zeroed entry. */
extern const gp_metric gp_metrics[];

/* A dash for NAN. */
gp_short_text gp_metric_text(const gp_metric *metric, double value);
/* As "9.0 of 10.0 kWh delivered (90.0 %)". */
gp_short_text gp_energy_text(double delivered_kwh, double requested_kwh);

#endif
