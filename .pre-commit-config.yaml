# The targets of .ci/run, in the project's own environment. Set up with `pre-commit install`.
default_install_hook_types: [pre-commit, pre-push]
repos:
  - repo: local
    hooks:
      - id: lint
        name: ruff, mypy and the manual
        entry: make lint docs
        language: system
        pass_filenames: false
        always_run: true
        stages: [pre-commit]
      - id: test
        name: tests
        entry: make test
        language: system
        pass_filenames: false
        always_run: true
        stages: [pre-push]
