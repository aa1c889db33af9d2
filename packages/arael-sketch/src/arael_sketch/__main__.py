from arael_sketch._cli import main

raise SystemExit(main())
