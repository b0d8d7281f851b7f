/* The page about one run. */
#ifndef GP_REPORT_REPORT_H
#define GP_REPORT_REPORT_H

#include "coordinator/report/record.h"

/* The caller frees. */
gp_page *gp_report(gp_record *record);

/* Its parts, each of which adds only what applies to the run. */
void gp_report_findings(gp_page *page, gp_record *record);
void gp_report_feeder(gp_page *page, gp_record *record);
void gp_report_charging(gp_page *page, gp_record *record);
void gp_report_chargers(gp_page *page, gp_record *record);
void gp_report_negotiation(gp_page *page, gp_record *record);
void gp_report_sequence(gp_page *page, gp_record *record);
void gp_report_traffic(gp_page *page, gp_record *record);

#endif
