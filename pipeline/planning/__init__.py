"""The planner's questions: select, evaluate and plan. None of them stores anything."""
