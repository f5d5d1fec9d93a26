/* The knob of `adaptive-cs`: a segment's features, and the classifier that finds its category.
 *
 * docs/reference/knob-arithmetic.md defines both.
 * The tables have the words of nodes.hex and vectors.hex.
 */
#ifndef EEGTWIN_KNOB_H
#define EEGTWIN_KNOB_H

#include <stdbool.h>
#include <stdint.h>

#define KNOB_FEATURES 4u

enum node_word { NODE_FIRST, NODE_COUNT, NODE_GAMMA, NODE_GAMMA_SHIFT, NODE_BIAS, NODE_LEFT,
                 NODE_RIGHT, NODE_WORDS };

#define VECTOR_WORDS (KNOB_FEATURES + 1u) /* the last is its coefficient */

/* What a decision leaves behind: its features, and the sum of the values of the nodes that it
 * passed, in two words. Only a test needs them. */
#define DECISION_WORDS (KNOB_FEATURES + 2u)

/* `tables` has `nodes` nodes, and then support vectors up to its end. */
bool knob_accepts(const int32_t *tables, uint32_t words, uint32_t nodes);

/* `centred` is a segment less its rounded mean. */
void knob_features(const int32_t *centred, uint32_t n, int32_t features[KNOB_FEATURES]);

/* Return the category, from 0, of the features at the start of `decision`, and fill in the rest. */
uint32_t knob_classify(const int32_t *tables, uint32_t nodes, int32_t decision[DECISION_WORDS]);

#endif
