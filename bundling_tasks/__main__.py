from bundling_tasks.cli import main

raise SystemExit(main())
