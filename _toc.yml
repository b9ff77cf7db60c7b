format: jb-book
root: book/index
parts:
  - caption: "Opening"
    numbered: 1
    chapters:
      - file: book/opening/pooling
      - file: book/opening/normal_model
  - caption: "Part 1: Empirical Bayes"
    numbered: 1
    chapters:
      - file: book/empirical_bayes/coins
      - file: book/empirical_bayes/steers
      - file: book/empirical_bayes/selenium
      - file: book/empirical_bayes/unequal_variances
      - file: book/empirical_bayes/empty_cells
      - file: book/empirical_bayes/growth_curves
      - file: book/empirical_bayes/sparse_tables
      - file: book/empirical_bayes/response_surfaces
  - caption: "Part 2: Approximations at the mode"
    numbered: 1
    chapters:
      - file: book/two_term_variance/ecoli
      - file: book/two_term_variance/laplaces_method
      - file: book/two_term_variance/toxoplasmosis
      - file: book/two_term_variance/clinic_trial
      - file: book/two_term_variance/mixed_models
      - file: book/in_practice/coverage
  - caption: "Part 3: Evidence and densities"
    numbered: 1
    chapters:
      - file: book/laplace/tiao_ali_mixture
      - file: book/laplace/tiao_ali_posteriors
      - file: book/laplace/fertility_planning
      - file: book/laplace/school_expenditures
  - caption: "Part 4: Markov chain Monte Carlo"
    numbered: 1
    chapters:
      - file: book/gibbs/variance_components
      - file: book/gibbs/metropolis
      - file: book/gibbs/ordered_means
      - file: book/gibbs/rats
      - file: book/gibbs/crossover
  - caption: "Part 5: In practice"
    numbered: 1
    chapters:
      - file: book/in_practice/accuracy
      - file: book/in_practice/your_own_data
      - file: book/in_practice/league_tables
      - file: book/in_practice/adjusting
      - file: book/in_practice/model_checking
      - file: book/in_practice/cross_validation
      - file: book/in_practice/your_own_model
      - file: book/in_practice/what_came_next
  - caption: Appendix
    chapters:
      - file: book/appendix/guide
      - file: book/appendix/recipes
      - file: book/appendix/scoreboard
        sections:
          - file: book/papers/casella_1992
          - file: book/papers/kass_steffey_1989
          - file: book/papers/achcar_1994
          - file: book/papers/hsu_1995
          - file: book/papers/gelfand_1990
      - file: book/appendix/glossary
      - file: book/appendix/notation
      - file: book/appendix/data
      - file: book/appendix/library
      - file: book/appendix/performance
      - file: book/appendix/teaching
      - file: book/appendix/publishing
      - file: book/appendix/contributing
      - file: book/appendix/references
