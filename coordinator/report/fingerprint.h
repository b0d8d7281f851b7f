/* Short digests that tell whether two runs had the same inputs. */
#ifndef GP_REPORT_FINGERPRINT_H
#define GP_REPORT_FINGERPRINT_H

#include "common/base/buffer.h"
#include "common/base/words.h"

/* 16 hexadecimal digits. */
gp_short_text gp_fingerprint(const gp_buffer *bytes);

#endif
