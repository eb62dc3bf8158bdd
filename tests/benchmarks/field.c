/* The baseline for fields: Euler steps of an Allen-Cahn chain with mirror ends, and its mean after each.
 * The normals are drawn first, so that the compiler can vectorise the loop over sites.
 *
 *   cc -O3 -march=native -o field field.c -lm
 *   ./field SITES STEPS        prints one JSON object
 */
#define main ams_main /* only its generator and ziggurat are wanted */
#include "ams_scalar.c"
#undef main

static void step(int sites, const double *restrict u, const double *restrict z, double *restrict next) {
  const double dt = 0.02, spread = sqrt(2 * 0.1 * dt);
  for (int i = 0; i < sites; i++)
    next[i] = u[i] + dt * (u[i] - u[i] * u[i] * u[i] + 4 * (u[i - 1] - 2 * u[i] + u[i + 1])) + spread * z[i];
}

static double mean(int sites, const double *u) {
  double parts[8] = {0}, sum = 0;
  int i = 0;
  for (; i + 8 <= sites; i += 8)
    for (int k = 0; k < 8; k++) parts[k] += u[i + k];
  for (; i < sites; i++) sum += u[i];
  for (int k = 0; k < 8; k++) sum += parts[k];
  return sum / sites;
}

int main(int count, char **words) {
  if (count != 3) return 2;
  int sites = atoi(words[1]);
  long wanted = atol(words[2]), taken = 0;
  double *room = calloc(3 * (sites + 2), sizeof(double));
  double *u = room + 1, *next = u + sites + 2, *z = next + sites + 2;
  for (int i = 0; i < sites; i++) u[i] = -0.8;
  seed(1);
  clock_t began = clock();
  for (; taken < wanted && mean(sites, u) < 5; taken++) {
    u[-1] = u[0], u[sites] = u[sites - 1];
    for (int i = 0; i < sites; i++) z[i] = normal();
    step(sites, u, z, next);
    double *old = u;
    u = next, next = old;
  }
  printf("{\"steps\": %ld, \"mean\": %g, \"seconds\": %g}\n", taken, mean(sites, u),
         (double)(clock() - began) / CLOCKS_PER_SEC);
}
