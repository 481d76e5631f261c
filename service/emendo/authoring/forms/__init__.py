"""Draft a spec from a questionnaire: an XLSForm, or a SurveyJS definition."""
