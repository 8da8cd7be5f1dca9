"""The planner's questions: select, plan, evaluate and equip. None of them stores anything."""
