"""Reading lists: query parameters, filters and pages."""
