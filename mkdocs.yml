site_name: meboost_sm
site_description: Variable selection and inference for regression when covariates are measured with error
strict: true
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/
theme:
  name: material
  font: false # the reader's own fonts, so that no page calls another server
  icon:
    logo: material/chart-scatter-plot
  palette:
    primary: indigo
    accent: blue
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - navigation.tabs
    - toc.follow
extra_css: [site.css]
hooks: [docs/site_pages.py]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - attr_list
  - def_list
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
  - toc: {permalink: true}
nav:
  - Manual:
      - Overview: index.md
      - trust.md
      - Tutorials:
          - exploring.md
          - one-exposure.md
      - Coming from elsewhere:
          - from-statsmodels.md
          - from-r.md
      - The error and the data:
          - stating-error.md
          - validation.md
          - data.md
          - gaps.md
          - checks.md
      - Analyses:
          - dose-response.md
          - cox.md
          - surveys.md
      - In a program:
          - saving.md
          - scikit-learn.md
  - Method:
      - method/notation.md
      - method/score.md
      - method/error.md
      - method/validation.md
      - method/gaps.md
      - method/selection.md
      - method/debiasing.md
      - method/curves.md
      - method/cox.md
      - method/averages.md
      - method/pooling.md
      - references.md
  - Evidence:
      - evidence.md
      - paper.md
  - Reference:
      - api.md
      - Models:
          - reference/MEBoost.md
          - reference/formulas.md
          - reference/MEBoostRegressor.md
          - reference/MEBoostClassifier.md
      - Selection:
          - reference/MEBoostResults.md
          - reference/PathResults.md
          - reference/CrossValidation.md
          - reference/StabilityResults.md
          - reference/SensitivityResults.md
          - reference/RegularizedResults.md
          - reference/RegularizedPath.md
      - Estimates with intervals:
          - reference/CorrectedResults.md
          - reference/DebiasedResults.md
          - reference/PooledResults.md
          - reference/EffectSensitivityResults.md
          - reference/Prediction.md
          - reference/MarginalEffects.md
      - Other names:
          - reference/functions.md
          - reference/SimulatedData.md
          - reference/exceptions.md
  - Development:
      - development.md
      - license.md
